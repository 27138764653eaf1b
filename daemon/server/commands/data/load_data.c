/*
 * LOADDATA: a value from an application's own file. Formats spell one value in different ways, and
 * loading what `config` printed must change nothing.
 */
#include "daemon/base/memory.h"
#include "daemon/model/schema/inheritance.h"
#include "daemon/model/schema/json_text.h"
#include "daemon/model/schema/scope.h"
#include "daemon/server/commands/change/operations.h"
#include "daemon/server/commands/data/assignment.h"
#include "daemon/server/commands/data/working_copy.h"
#include "daemon/server/commands/steps.h"
#include "protocol/scalars.h"

enum {
	PROPERTY = 1,
	TYPE,
	UNTYPED,
	SPELLING,
	FIRST_ITEM
};

static bool is_same_truth(struct span given, struct span held)
{
	bool one = false, other = false;

	return boolean_parse(given, &one) && boolean_parse(held, &other) && one == other;
}

static bool means_same(const struct call *call, enum syntax syntax, const struct value *held,
		       bool is_reference)
{
	if (!held || held->form != FORM_PLAIN || value_is_secret(held) ||
	    held->is_reference != is_reference || call->count != FIRST_ITEM + 1)
		return false;

	struct span given = call->arguments[FIRST_ITEM], untyped = call->arguments[UNTYPED];

	/* A format that has only text is given the spelling back, so there it counts. */
	if (syntax == SYNTAX_BOOLEAN)
		return untyped.size == 0 && is_same_truth(given, value_data(held));
	return syntax == SYNTAX_JSON &&
	       (json_means_same(given, value_data(held), false) ||
		(untyped.size > 0 && json_means_same(untyped, value_data(held), true)));
}

/* A file that needs no spelling has nothing against one of another format. */
static bool keeps_spelling(const struct value *held, const char *given)
{
	size_t size = strcspn(given, ":");

	return !given[size] ||
	       (!given[size + 1] &&
		(!value_spelling(held) || strncmp(value_spelling(held), given, size + 1) != 0));
}

static bool set_spelled(struct call *call, const struct assignment *assignment, const char *given)
{
	struct lineage lineage;

	lineage_find(&lineage, call->target.root, call->target.path.data);

	CLEANUP(value_release) struct value *value = assignment_value(call, assignment, &lineage);
	bool has_styles = strchr(given, ':')[1] && value && value->form != FORM_UNREADABLE;
	CLEANUP(value_release)
	struct value *spelled = value_respelled(value, has_styles ? given : NULL);

	return spelled && working_copy_set(call, &call->target, spelled);
}

static bool has_secret_in_force(const struct call *call, uint32_t id)
{
	struct lineage lineage;
	size_t origin = 0;

	lineage_find(&lineage, call->target.root, call->target.path.data);

	const struct value *value = lineage_inherit(&lineage, id, &origin);

	return value_is_secret(value) && !value_is_null(value);
}

static bool is_blank(const struct call *call, enum syntax syntax)
{
	struct span text = call->count > FIRST_ITEM ? call->arguments[FIRST_ITEM] : span_of("");

	if (call->count > FIRST_ITEM + 1)
		return false;
	return text.size == 0 ||
	       (syntax == SYNTAX_JSON && (text_is(text, "null") || text_is(text, "\"\"") ||
					  text_is(text, "[]") || text_is(text, "{}")));
}

/* mbctl plans a folder without knowing which secrets are set, so their blanks are skipped here. */
static bool blanks_secret(const struct call *call, const struct property *property)
{
	return call->operations->is_folder && !call_has(call->operations->call, OPTION_FORCE) &&
	       is_blank(call, property->syntax) && has_secret_in_force(call, property->id);
}

static bool take_suffix(struct span *text, const char *suffix)
{
	size_t size = strlen(suffix);
	bool has_it = text->size >= size &&
		      text_is((struct span){ text->data + text->size - size, size }, suffix);

	text->size -= has_it ? size : 0;
	return has_it;
}

bool run_load_data(struct call *call)
{
	const struct key *key = target_key(call, &call->target);
	const struct key *scope = scope_find(call->target.root, call->target.path.data);
	struct span name = call->arguments[PROPERTY], type = call->arguments[TYPE];
	struct assignment assignment = { .property = name,
					 .items = &call->arguments[FIRST_ITEM],
					 .count = call->count - FIRST_ITEM,
					 .is_reference = take_suffix(&type, "+ref") };
	struct property property;

	if (!key)
		return false;
	if (!scope_property_called(scope, name, &property))
		return refuse_unknown_name(call, scope, name);
	if (type.size > 0 && !text_is(type, scope_syntax_name(property.syntax)))
		return call_fail(call, STATUS_CONFLICT, "%s has the type %s now, not %.*s",
				 property.name, scope_syntax_name(property.syntax), QUOTE(type));

	if (call->arguments[SPELLING].size > 0 && !spelling_is_valid(call->arguments[SPELLING]))
		return call_fail(call, STATUS_INVALID_DATA,
				 "a spelling is up to %d bytes of printable ASCII, without spaces",
				 SPELLING_MOST_BYTES);

	const struct value *held = key_property(key, property.id);
	CLEANUP(memory_release) char *spelling = memory_string(call->arguments[SPELLING]);

	if (blanks_secret(call, &property)) {
		operation_spare_value(call, call->target.path.data, property.id);
		return call_ok(call);
	}

	/* JSON that is spelt alike may still differ in its escapes. */
	bool is_as_held = property.syntax == SYNTAX_JSON && held && value_spelling(held) &&
			  strcmp(value_spelling(held), spelling) == 0 &&
			  means_same(call, property.syntax, held, assignment.is_reference);

	if (!is_as_held && !keeps_spelling(held, spelling))
		return set_spelled(call, &assignment, spelling) && call_ok(call);
	return (means_same(call, property.syntax, held, assignment.is_reference)
			? working_copy_set(call, &call->target, held)
			: working_copy_assign(call, &assignment)) &&
	       call_ok(call);
}
