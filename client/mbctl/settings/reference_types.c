/* Where a source cannot be found, the guess is json, whose result has the type of any source. */
#include "client/mbctl/settings/reference_types.h"

#include "client/mbctl/format.h"
#include "client/mbctl/formats/readers.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/session.h"
#include "client/mbctl/settings/inference.h"
#include "client/mbctl/settings/references.h"

enum {
	MOST_DEPTH = 32 /* the daemon refuses a longer chain */
};

struct guessing {
	const struct assignments *all;
	json_t *indexes; /* into those, by name */
	const char *scope;
	const struct definitions *definitions;
	mb_client *neighbour;
	struct definitions other; /* of the last other scope that was named */
};

static const struct definitions *scope_at(struct guessing *guessing, const char *path)
{
	struct definitions *other = &guessing->other;

	if (other->scope && key_below(other->scope, path))
		return other;
	definitions_deinit(other);
	*other = definitions_try(session(), path);
	if (!other->scope && guessing->neighbour) {
		definitions_deinit(other);
		*other = definitions_try(guessing->neighbour, path);
	}
	return other;
}

static enum syntax guess(struct guessing *guessing, const char *text, int depth);

/* False if there is no such source. */
static bool find_syntax(struct guessing *guessing, const struct placeholder *source, int depth,
			enum syntax *syntax)
{
	const char *path = source->path ? key_normalize(source->path) : guessing->scope;
	bool is_near = key_below(guessing->scope, path);
	const struct definition *definition = definition_find(
		is_near ? guessing->definitions : scope_at(guessing, path), source->name);
	const json_t *index = is_near ? json_object_get(guessing->indexes, source->name) : NULL;
	const struct node *value =
		index ? guessing->all->items[json_integer_value(index)].value : NULL;

	if (definition && !(value && definition->is_guessed && definition->syntax == SYNTAX_JSON))
		*syntax = definition->syntax;
	else if (value && value->is_reference)
		*syntax = guess(guessing, value->text, depth + 1);
	else if (value)
		*syntax = infer_syntax(value);
	return definition || value;
}

static enum syntax guess(struct guessing *guessing, const char *text, int depth)
{
	struct placeholder source;
	enum syntax syntax = SYNTAX_JSON;

	if (!reference_is_lone(text, &source) || source.encodes || depth == MOST_DEPTH)
		return SYNTAX_STRING;

	bool is_found = find_syntax(guessing, &source, depth, &syntax);

	if (syntax_shape(syntax) == SHAPE_NUMBER)
		syntax = syntax == SYNTAX_BOOL ? SYNTAX_BOOLEAN : SYNTAX_INT;
	else if (syntax_shape(syntax) == SHAPE_BYTES)
		syntax = SYNTAX_STRING;
	if (!source.fallback || syntax == SYNTAX_STRING || syntax_shape(syntax) == SHAPE_LIST)
		return syntax;

	enum syntax other =
		infer_syntax(node_from_text(source.fallback, true, (struct text_position){ 0 }));

	return !is_found || other == syntax ? other : SYNTAX_JSON;
}

void guess_reference_types(struct assignments *all, const char *scope,
			   const struct definitions *definitions, mb_client *neighbour)
{
	json_auto_t *indexes = json_object();
	struct guessing guessing = { all, indexes, scope, definitions, .neighbour = neighbour };

	for (size_t i = 0; i < all->count; i++)
		json_object_set_new(indexes, all->items[i].definition.name,
				    json_integer((json_int_t)i));
	for (struct assignment *each = all->items; each < all->items + all->count; each++) {
		if (!each->value->is_reference)
			continue;
		each->result_syntax = guess(&guessing, each->value->text, 0);
		if (!each->definition.reply)
			each->definition.syntax = each->result_syntax;
	}
	definitions_deinit(&guessing.other);
}
