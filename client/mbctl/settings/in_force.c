/* Reads GETCONFIG's JSON. Only the definitions tell a nested name from a map that is a value. */
#include "client/mbctl/settings/in_force.h"

#include "client/common/replies.h"
#include "client/mbctl/format.h"
#include "client/mbctl/formats/spelling.h"
#include "client/mbctl/json_reader.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/naming.h"

#include <stdlib.h>

enum {
	/* A level for each dot of a name, and then those of a json value. */
	MOST_DEPTH = NAME_MOST_BYTES + SETTINGS_MOST_DEPTH + 1
};

struct node *configuration_tree(const char *json)
{
	struct syntax_error error;
	struct node *tree = json_read(
		span_of(json), (struct json_dialect){ MOST_DEPTH, .as_settings = true }, &error);

	if (!tree)
		fail(EXIT_OTHER, "cannot read the configuration that the daemon gave: %s",
		     error.message);
	return tree;
}

/* What the JSON does not tell of a definition's value. */
struct detail {
	const char *truth; /* as it was typed, such as 1 or no */
	const char *spelling;
};

struct found {
	struct setting setting;
	uint64_t order;
	size_t rank; /* in the JSON */
};

/* A guessed json may only hold the place of the names below it. */
static bool is_one_value(const struct definitions *definitions, const struct definition *definition,
			 const struct node *map)
{
	return definition && definition->syntax == SYNTAX_JSON &&
	       !(definition->is_guessed && map->first &&
		 definitions_continue(definitions, definition->name));
}

static void find_settings(struct buffer *all, const struct definitions *definitions,
			  const struct detail *details, const char *prefix, const struct node *map)
{
	NODE_EACH (value, map) {
		const char *name = scratch_printf("%s%s", prefix, value->name);
		const struct definition *definition = definition_exact(definitions, name);
		struct found found = { { .name = name, .value = value }, UINT64_MAX, all->size };

		if (value->kind == NODE_MAP && !is_one_value(definitions, definition, value)) {
			find_settings(all, definitions, details, scratch_printf("%s.", name),
				      value);
			continue;
		}
		if (definition) {
			found.setting.layout = definition->layout;
			found.setting.spelling = details[definition - definitions->items].spelling;
		}
		if (definition && definition->order)
			found.order = definition->order;
		buffer_append(all, &found, sizeof(found));
	}
}

static int compare_found(const void *left, const void *right)
{
	const struct found *a = left, *b = right;

	if (a->order != b->order)
		return a->order < b->order ? -1 : 1;
	return (a->rank > b->rank) - (a->rank < b->rank);
}

/* The JSON has the members of an object together, though others were defined between them. */
static struct setting *list_settings(const struct node *tree, const struct definitions *definitions,
				     const struct detail *details, size_t *count)
{
	struct buffer all = { 0 };

	find_settings(&all, definitions, details, "", tree);
	*count = all.size / sizeof(struct found);

	struct found *found = (void *)scratch_take(&all);
	struct setting *settings = scratch_allocate((*count + 1) * sizeof(*settings));

	qsort(found, *count, sizeof(*found), compare_found);
	for (size_t i = 0; i < *count; i++)
		settings[i] = found[i].setting;
	return settings;
}

static bool fetch_spellings(const struct open_key *key, const char *path,
			    const struct definitions *definitions, struct detail *details)
{
	OWNED mb_reply *reply = NULL;
	struct request request = { 0 };

	request_add(&request, "GETSPELLINGS", number_text(key->handle), relative_path(key, path),
		    "PARTIAL_PATH");
	if (!succeeded(request_try(&request, &reply)))
		return false;
	for (size_t i = 0; i + 1 < mb_reply_size(reply); i += 2) {
		const struct definition *definition =
			definition_exact(definitions, mb_reply_string(mb_reply_item(reply, i)));

		if (definition)
			details[definition - definitions->items].spelling =
				scratch_copy(span_of(mb_reply_string(mb_reply_item(reply, i + 1))));
	}
	return true;
}

static bool needs_truth(const struct definition *definition, const struct detail *detail)
{
	return definition->syntax == SYNTAX_BOOLEAN &&
	       (definition->layout.format || detail->spelling);
}

static bool fetch_truths(const struct open_key *key, const char *path,
			 const struct definitions *definitions, struct detail *details)
{
	OWNED mb_records *records = NULL;
	bool is_needed = false;

	for (size_t i = 0; i < definitions->count; i++)
		is_needed |= needs_truth(&definitions->items[i], &details[i]);
	if (!is_needed)
		return true;
	if (!succeeded(mb_get_all_data(session(), key->handle, relative_path(key, path),
				       MB_INHERIT | MB_PARTIAL_PATH, 0, MB_NONE, &records)))
		return false;
	for (const mb_record *each = records->items; each < records->items + records->count;
	     each++) {
		const struct definition *definition = definition_exact(definitions, each->name);

		if (!definition || !(each->marks & MB_MARK_SCOPED))
			continue;

		struct detail *detail = &details[definition - definitions->items];

		if (needs_truth(definition, detail) && each->marks & MB_MARK_TRUTH &&
		    each->value.string && !(each->attributes & MB_ATTRIBUTE_SECURE))
			detail->truth = scratch_copy(text_trim(span_of(each->value.string)));
	}
	return true;
}

/* The keys above a value, from the nearest up. */
struct ancestor {
	struct node *member;
	const struct ancestor *parent;
};

static void respell(const struct definitions *definitions, const struct detail *details,
		    const char *name, const struct ancestor *place)
{
	const struct definition *definition = name ? definition_exact(definitions, name) : NULL;
	struct node *value = place->member;

	if (value->kind == NODE_MAP && !is_one_value(definitions, definition, value)) {
		for (struct node *member = value->first; member; member = member->next)
			respell(definitions, details,
				name ? scratch_printf("%s.%s", name, member->name) : member->name,
				&(struct ancestor){ member, place });
	} else if (definition) {
		const struct detail *detail = &details[definition - definitions->items];

		value->written = definition->syntax == SYNTAX_FLOAT && value->is_literal
					 ? value->text
					 : detail->truth;
		value->is_plain = value->is_literal && layout_is_of(&definition->layout, "yaml");
		if (detail->spelling)
			spelling_apply(detail->spelling, value);
		for (; place; place = place->parent)
			layout_respell_key(&definition->layout, place->member);
	}
}

/* The scope's definitions or, outside a scope, the global ones. */
static mb_status fetch_definitions(const struct open_key *key, const char *path, mb_reply **reply)
{
	struct request request = { 0 };

	request_add(&request, "GETSCOPE", number_text(key->handle), relative_path(key, path),
		    "GLOBAL");
	return request_try(&request, reply);
}

bool configuration_parse(const struct open_key *key, const char *path, const char *json,
			 struct configuration *configuration)
{
	mb_reply *reply;

	if (!succeeded(fetch_definitions(key, path, &reply)))
		return false;

	CLEANUP(definitions_deinit) struct definitions definitions = definitions_index(reply);
	struct detail *details = scratch_allocate((definitions.count + 1) * sizeof(*details));
	struct node *tree = configuration_tree(json);

	if (!fetch_spellings(key, path, &definitions, details) ||
	    !fetch_truths(key, path, &definitions, details))
		return false;
	respell(&definitions, details, NULL, &(struct ancestor){ tree, NULL });
	configuration->tree = tree;
	configuration->settings =
		list_settings(configuration->tree, &definitions, details, &configuration->count);
	return true;
}
