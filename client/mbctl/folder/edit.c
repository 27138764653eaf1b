/*
 * Only the names that were edited are sent, so what others wrote meanwhile stays. The key is read
 * again to see that they wrote none of the same, and must then not change before the commit.
 */
#include "client/mbctl/folder/edit.h"

#include "client/mbctl/folder/values_file.h"
#include "client/mbctl/format.h"
#include "client/mbctl/formats/yaml.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/load_report.h"
#include "client/mbctl/settings/loading.h"

/* `definitions` gets those of the same state. */
static const char *present_text(const struct open_key *key, struct definitions *definitions)
{
	OWNED mb_records *records = NULL;

	*definitions = definitions_index(query("GETSCOPE", number_text(key->handle), "/"));
	check(mb_get_all_data(session(), key->handle, "/", MB_NULLS, 0, MB_NONE, &records));
	if (!definitions->scope && (records->count > 0 || key_is_root(key->path))) {
		failure.hint = "Without --format, edit opens any key.";
		fail(EXIT_INVALID, "%s is in no scope", key->path);
	}
	return values_file_text(key, key->path, records, definitions);
}

const char *values_to_edit(const char *path)
{
	CLEANUP(definitions_deinit) struct definitions definitions = { 0 };
	struct open_key key = snapshot_open(path, 0);
	const char *text = present_text(&key, &definitions);

	mb_abort_key(session(), key.handle);
	return text;
}

static struct source source_of(const char *name, const char *text)
{
	struct source source;

	if (!source_from_yaml(&source, name, text, false))
		exit_failed();
	return source;
}

static struct source read_file(const char *file)
{
	struct buffer text = { 0 };

	read_text((struct text_file){ .name = file, .most_mib = SETTINGS_MOST_MIB }, &text);
	/* The likely cause is an editor that failed, or someone who has given up. */
	if (text.size == 0) {
		failure.hint = "To remove all of the key's values, write {}.";
		fail_at((struct place){ .file = file }, "the file is empty");
	}
	return source_of(file, scratch_take(&text));
}

/* For each name, its value as it would be printed. */
static json_t *index_values(struct assignments all)
{
	json_t *index = json_object();

	for (const struct assignment *each = all.items; each < all.items + all.count; each++) {
		CLEANUP(buffer_deinit) struct buffer text = { 0 };

		yaml_append_value(&text, each->value, 0);
		json_object_set_new(index, each->definition.name,
				    json_stringn_nocheck(text.data, text.size));
	}
	return index;
}

static bool differ_in(const json_t *one, const json_t *other, const char *name)
{
	const json_t *a = json_object_get(one, name), *b = json_object_get(other, name);

	return a != b && !json_equal(a, b);
}

struct versions {
	json_t *base, *edited, *present;
};

static void refuse_conflict(const struct load *load, const struct versions *versions,
			    const char *name)
{
	if (!differ_in(versions->base, versions->present, name) ||
	    !differ_in(versions->edited, versions->present, name) ||
	    option_given(load->invocation, OPTION_FORCE))
		return;
	failure.hint = "--force commits your value over theirs.";
	add_failed_call(MB_CONFLICT,
			scratch_printf("%s: %s has changed meanwhile", load->path, name));
}

static bool has_name_under(const struct assignments *all, const struct definition *map)
{
	size_t size = strlen(map->name);

	for (const struct assignment *each = all->items; each < all->items + all->count; each++)
		if (strncmp(each->definition.name, map->name, size) == 0 &&
		    each->definition.name[size] == '.')
			return true;
	return false;
}

static void keep_edited(struct load *load, const struct versions *versions)
{
	struct assignments *all = &load->assignments;
	size_t kept = 0, maps = 0;

	for (size_t i = 0; i < all->count; i++) {
		const char *name = all->items[i].definition.name;

		if (!differ_in(versions->base, versions->edited, name))
			continue;
		refuse_conflict(load, versions, name);
		all->items[kept++] = all->items[i];
	}
	all->count = kept;
	for (size_t i = 0; i < all->map_count; i++)
		if (has_name_under(all, all->maps[i]))
			all->maps[maps++] = all->maps[i];
	all->map_count = maps;
}

/* The load may have unset a value already, or hidden it, so the rest are named and it is pruned. */
static void plan_removals(struct load *load, const struct versions *versions)
{
	const char *name;
	const json_t *value;

	json_object_foreach (versions->present, name, value) {
		if (!differ_in(versions->base, versions->edited, name))
			plan_add(&load->plan, "KEEPDATA", load->path, name);
		else if (!json_object_get(versions->edited, name))
			refuse_conflict(load, versions, name);
	}
	for (size_t i = 0; i < load->definitions.count; i++) {
		const struct definition *definition = &load->definitions.items[i];

		if (definition->is_secret && !json_object_get(versions->present, definition->name))
			plan_add(&load->plan, "KEEPDATA", load->path, definition->name);
	}
	plan_add(&load->plan, "PRUNE", load->path, "VALUES");
}

void values_commit_edit(const struct invocation *invocation, const char *path,
			const char *base_file, const char *file)
{
	struct source base = read_file(base_file);
	struct load load = { invocation, path, .source = read_file(file), .prunes = true };
	struct open_key key = snapshot_open(path, 0);
	struct source present = source_of(path, present_text(&key, &load.definitions));

	load_name_values(&load);

	json_auto_t *in_base = index_values(name_values(&base, &load.definitions));
	json_auto_t *in_present = index_values(name_values(&present, &load.definitions));
	json_auto_t *in_edited = index_values(load.assignments);
	struct versions versions = { in_base, in_edited, in_present };

	keep_edited(&load, &versions);
	plan_add(&load.plan, "IFUNCHANGED", "0", path, number_text(key.number));
	load_plan(&load);
	plan_removals(&load, &versions);

	OWNED mb_outcome *outcome = plan_commit(&load.plan, invocation);

	report_load(outcome, &load.source, &load.assignments, &load.definitions, invocation);
	definitions_deinit(&load.definitions);
}
