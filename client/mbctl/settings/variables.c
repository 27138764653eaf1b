/* A reader marks each $ that a shell would expand. Only the names can tell which are references. */
#include "client/mbctl/settings/variables.h"

#include "client/mbctl/format.h"
#include "client/mbctl/formats/env.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/references.h"

enum {
	MOST_NAMED = 20
};

/* The values that a notice is about. */
struct tally {
	const struct node *first;
	size_t count;
	struct buffer names;
};

static void tally_add(struct tally *tally, const struct assignment *assignment)
{
	if (tally->count++ == 0)
		tally->first = assignment->value;
	if (tally->count <= MOST_NAMED)
		buffer_printf(&tally->names, "%s%s", tally->count > 1 ? ", " : "",
			      assignment->value->name);
}

/* From each variable to its property's name. The file's own spelling counts most. */
static json_t *index_names(const struct assignments *all, const struct definitions *definitions)
{
	const struct definition *end = definitions->items + definitions->count;
	json_t *names = json_object();

	for (const struct definition *each = definitions->items; each < end; each++)
		json_object_set_new(names, env_variable(each->name, false), json_text(each->name));
	for (const struct definition *each = definitions->items; each < end; each++)
		json_object_set_new(names, each->name, json_text(each->name));
	for (const struct assignment *each = all->items; each < all->items + all->count; each++)
		json_object_set_new(names, each->value->name, json_text(each->definition.name));
	return names;
}

/* Of a ${...} with any others inside it, of a $$, or else of the $ alone. */
static size_t variable_size(const char *text)
{
	size_t size = 2;

	if (text[1] != '{')
		return text[1] == '$' ? 2 : 1;
	for (size_t open = 1; open > 0 && text[size]; size++) {
		if (text[size] == '}')
			open--;
		else if (text[size] == '{' && text[size - 1] == '$')
			open++;
	}
	return size;
}

/* As a part of a reference, or NULL if it is to stay text. */
static const char *as_placeholder(struct span variable, const json_t *names, const char *own_name)
{
	struct placeholder parts;
	const char *text = scratch_copy(variable);

	if (!reference_is_lone(text, &parts) || parts.path || parts.encodes ||
	    strstr(text + 1, "${"))
		return NULL;

	const char *name = json_string_value(json_object_get(names, parts.name));

	if (!name || strcmp(name, own_name) == 0 || strpbrk(name, "}|:/\\"))
		return NULL;
	if (!parts.fallback)
		return scratch_printf("${%s}", name);
	return scratch_printf("${%s:-%s}", name, reference_escape(span_of(parts.fallback)));
}

/* False if it leaves a variable as text. */
static bool expand(struct assignment *assignment, const json_t *names)
{
	const char *text = assignment->value->text, *dollars = assignment->value->dollars;
	size_t marked = strlen(dollars);
	struct node *reference = node_copy(assignment->value);
	struct buffer out = { 0 };
	bool is_all = true;

	for (size_t at = 0, size; text[at]; at += size) {
		bool is_variable = at < marked && dollars[at] == '$';

		size = is_variable ? variable_size(text + at) : 1 + strcspn(text + at + 1, "$");

		struct span part = { text + at, size };
		const char *placeholder =
			is_variable ? as_placeholder(part, names, assignment->definition.name)
				    : NULL;

		buffer_append_string(&out, placeholder ? placeholder : reference_escape(part));
		reference->is_reference |= placeholder != NULL;
		is_all &= placeholder || !is_variable;
	}
	reference->text = scratch_take(&out);
	if (reference->is_reference)
		assignment->value = reference;
	return is_all;
}

void variables_to_references(struct assignments *all, const struct source *source,
			     const struct definitions *definitions)
{
	json_auto_t *names = index_names(all, definitions);
	struct tally made = { 0 }, kept = { 0 };

	for (struct assignment *each = all->items; each < all->items + all->count; each++) {
		if (each->value->dollars && !expand(each, names))
			tally_add(&kept, each);
		if (each->value->is_reference)
			tally_add(&made, each);
	}
	if (made.first)
		notice("%s: read as %s: %s%s; single quotes keep a ${NAME} as text", source->name,
		       made.count == 1 ? "a reference" : "references", scratch_take(&made.names),
		       made.count > MOST_NAMED ? ", ..." : "");
	if (kept.first)
		notice("%s: a variable is not expanded: the $ is kept as it is, in %s%s",
		       place_text(place_in(source->name, kept.first->position)),
		       scratch_take(&kept.names), kept.count > MOST_NAMED ? ", ..." : "");
}
