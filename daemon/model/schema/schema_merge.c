/*
 * The three-way merge of an edited schema, and the union of two. Definitions are matched by name,
 * so a changed id is a change like any other.
 *
 * A scope's definitions are values, and merge as those do. Global ones cannot: a name or an id may
 * be taken by a flag or a key type, and key types list them. So the result is built anew, with
 * memory's definitions first, and one from the file that collides with those is the one refused.
 */
#include "daemon/model/schema/schema_merge.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"

struct schema_merge {
	const struct schema *base, *mine, *theirs;
	struct schema *result;
	struct problems *conflicts; /* NULL in a union, where `mine` wins in silence */
};

/* One key type in each schema, or NULL where that lacks it. */
struct key_type_versions {
	const struct key_type *base, *mine, *theirs;
};

static void report(struct schema_merge *merge, const char *text)
{
	if (merge->conflicts)
		problems_add(merge->conflicts, SEVERITY_ERROR, (struct place){ 0 }, "%s", text);
}

static void report_both_changed(struct schema_merge *merge, const char *name)
{
	struct error error;

	error_format(&error, STATUS_CONFLICT,
		     "%s: not changed, because a program has also changed this definition since "
		     "the file was saved",
		     name);
	report(merge, error.text);
}

static const struct property *property_in(const struct schema *schema, const char *name)
{
	return schema_property_called(schema, span_of(name));
}

static void put_property(struct schema_merge *merge, const struct property *property)
{
	struct error error;

	if (!schema_put_property(merge->result, property, &error))
		report(merge, error.text);
}

static void keep_property(struct schema_merge *merge, const struct property *mine)
{
	const struct property *base = property_in(merge->base, mine->name);

	if (base && !property_in(merge->theirs, mine->name)) {
		if (property_equal(base, mine))
			return;
		report_both_changed(merge, mine->name);
	}
	put_property(merge, mine);
}

static void take_property(struct schema_merge *merge, const struct property *theirs)
{
	const struct property *base = property_in(merge->base, theirs->name);
	const struct property *mine = property_in(merge->mine, theirs->name);

	if (property_equal(theirs, base) || property_equal(theirs, mine))
		return;
	if (property_equal(mine, base) && (!mine || merge->conflicts))
		put_property(merge, theirs);
	else
		report_both_changed(merge, theirs->name);
}

/* Adds the members of `key_type`, one of the versions, that the merged key type should have. */
static void add_members(const struct schema_merge *merge, const struct key_type_versions *versions,
			const struct schema *schema, const struct key_type *key_type,
			struct key_type *merged)
{
	for (size_t i = 0; key_type && i < key_type->id_count; i++) {
		struct span name = span_of(schema_property(schema, key_type->ids[i])->name);
		const struct property *member = schema_property_called(merge->result, name);
		bool removed = versions->theirs &&
			       schema_lists(merge->base, versions->base, name) &&
			       !(schema_lists(merge->mine, versions->mine, name) &&
				 schema_lists(merge->theirs, versions->theirs, name));

		if (member && !removed && !key_type_lists(merged, member->id))
			((uint32_t *)merged->ids)[merged->id_count++] = member->id;
	}
}

static const char *merge_description(struct schema_merge *merge,
				     const struct key_type_versions *versions)
{
	const char *base = versions->base ? versions->base->description : NULL;
	const char *mine = versions->mine ? versions->mine->description : NULL;
	const char *theirs = versions->theirs ? versions->theirs->description : base;

	if (optional_text_equal(mine, base) && (!versions->mine || merge->conflicts))
		return theirs;
	if (versions->mine && !optional_text_equal(theirs, base) &&
	    !optional_text_equal(theirs, mine))
		report_both_changed(merge, versions->mine->name);
	return mine;
}

/* Whether one side removed the key type, and it stays removed. */
static bool stays_removed(struct schema_merge *merge, const struct key_type_versions *versions)
{
	const struct key_type *left = versions->mine ? versions->mine : versions->theirs;

	if (!versions->base || (versions->mine && versions->theirs))
		return false;
	if (key_type_equal(left, versions->base))
		return true;
	report_both_changed(merge, versions->base->name);
	return !versions->mine;
}

static void merge_key_type(struct schema_merge *merge, const char *name)
{
	struct key_type_versions versions = {
		.base = schema_key_type(merge->base, span_of(name)),
		.mine = schema_key_type(merge->mine, span_of(name)),
		.theirs = schema_key_type(merge->theirs, span_of(name)),
	};
	CLEANUP(memory_release) uint32_t *ids = memory_new(sizeof(*ids) * 2 * SCHEMA_MOST_MEMBERS);
	struct key_type merged = { .name = name, .ids = ids };
	struct error error;

	if (stays_removed(merge, &versions))
		return;
	merged.description = merge_description(merge, &versions);
	add_members(merge, &versions, merge->mine, versions.mine, &merged);

	size_t own_count = merged.id_count;

	add_members(merge, &versions, merge->theirs, versions.theirs, &merged);
	if (schema_put_key_type(merge->result, &merged, &error))
		return;
	report(merge, error.text);
	merged.id_count = own_count;
	if (versions.mine)
		schema_put_key_type(merge->result, &merged, &error);
}

/* Holds the name of a key type that stays, so that a new property cannot take it. */
static void reserve_key_type(struct schema_merge *merge, const struct key_type *mine)
{
	struct span name = span_of(mine->name);
	struct error error;

	if (schema_key_type(merge->theirs, name) ||
	    !key_type_equal(mine, schema_key_type(merge->base, name)))
		schema_put_key_type(merge->result, &(struct key_type){ .name = mine->name },
				    &error);
}

static struct schema *merge_all(struct schema_merge *merge)
{
	const struct property *property;
	const struct key_type *key_type;

	merge->result = schema_new();
	for (size_t i = 0; (property = schema_property_at(merge->mine, i)); i++)
		keep_property(merge, property);
	for (size_t i = 0; (key_type = schema_key_type_at(merge->mine, i)); i++)
		reserve_key_type(merge, key_type);
	for (size_t i = 0; (property = schema_property_at(merge->theirs, i)); i++)
		take_property(merge, property);
	for (size_t i = 0; (key_type = schema_key_type_at(merge->mine, i)); i++)
		merge_key_type(merge, key_type->name);
	for (size_t i = 0; (key_type = schema_key_type_at(merge->theirs, i)); i++)
		if (!schema_key_type(merge->mine, span_of(key_type->name)))
			merge_key_type(merge, key_type->name);
	return merge->result;
}

static bool has_list_default(const struct property *property)
{
	return property && property->default_text && syntax_shape(property->syntax) == SHAPE_LIST;
}

/* Whether `text` is `list` with blanks in place of all its line ends, as XML tools leave it. */
static bool is_flattened_form(const char *text, const char *list)
{
	for (; *list; list++) {
		size_t gap = strspn(text, " \t");

		if (*list == '\n' ? gap == 0 : *text != *list)
			return false;
		text += *list == '\n' ? gap : 1;
	}
	return !text[strspn(text, " \t")];
}

/* One space is common inside an item, so it takes two to suggest a lost line end. */
static bool seems_flattened(const char *text, const char *list)
{
	return strchr(list, '\n') && !strchr(text, '\n') && strstr(text, "  ");
}

/*
 * A copy of `schema` in which each list default that is only a flattened form of `model`'s is
 * `model`'s again. With `conflicts`, so is one that was flattened and changed, which is an error.
 */
static struct schema *restore_lists(const struct schema *schema, const struct schema *model,
				    struct problems *conflicts)
{
	struct schema *result = schema_copy(schema);
	const struct property *property;
	struct error error;

	for (size_t i = 0; (property = schema_property_at(schema, i)); i++) {
		const struct property *old = property_in(model, property->name);
		struct property restored = *property;

		if (!has_list_default(property) || !has_list_default(old) ||
		    strcmp(property->default_text, old->default_text) == 0)
			continue;
		if (!is_flattened_form(property->default_text, old->default_text)) {
			if (!conflicts ||
			    !seems_flattened(property->default_text, old->default_text))
				continue;
			problems_add(
				conflicts, SEVERITY_ERROR, (struct place){ 0 },
				"%s: the default was not changed, because the new one seems to "
				"have lost its line ends to an XML tool: put each item on its "
				"own line",
				property->name);
		}
		restored.default_text = old->default_text;
		schema_put_property(result, &restored, &error);
	}
	return result;
}

struct schema *schema_merge(const struct schema *base, const struct schema *mine,
			    const struct schema *theirs, struct problems *conflicts)
{
	/* The base is the last file that was accepted, so a tool may have flattened it too. */
	CLEANUP(schema_release) struct schema *saved = restore_lists(base, mine, NULL);
	CLEANUP(schema_release) struct schema *edited = restore_lists(theirs, saved, conflicts);

	if (schema_equal(saved, mine))
		return schema_ref(edited);
	return merge_all(&(struct schema_merge){ saved, mine, edited, .conflicts = conflicts });
}

struct schema *schema_union(const struct schema *mine, const struct schema *other)
{
	CLEANUP(schema_release) struct schema *empty = schema_new();

	return merge_all(&(struct schema_merge){ .base = empty, .mine = mine, .theirs = other });
}

void scope_edit_differences(const struct key *base, const struct key *edited,
			    struct changes *differences)
{
	CLEANUP(changes_deinit) struct changes all = { 0 };

	diff_trees(base, edited, &all);
	for (size_t i = 0; i < all.count; i++)
		if (all.items[i].kind == CHANGE_VALUE || all.items[i].kind == CHANGE_ADD)
			changes_add(differences, all.items[i]);
}

void scope_edit_apply(struct key **root, const struct changes *differences,
		      const struct merge_rules *rules, struct problems *problems)
{
	CLEANUP(merge_deinit) struct merge merge = { 0 };
	CLEANUP(key_release) struct key *base = key_new(span_of(""));

	merge_run(&merge, *root, base, differences, rules);
	problems_append(problems, &merge.problems);
	key_unref(*root);
	*root = key_ref(merge.memory);
}

bool scopes_equal(const struct key *root, const struct key *scopes)
{
	CLEANUP(key_release) struct key *own = scopes_extract(root);

	return trees_equal(own, scopes);
}
