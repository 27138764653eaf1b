/* Applies formats/spelling.h to the assignments of a load. */
#include "client/mbctl/settings/quoting.h"

#include "client/mbctl/formats/spelling.h"
#include "client/mbctl/settings/inference.h"
#include "client/mbctl/settings/layout.h"

/* Anyone may read a layout, so it must not quote what is a secret, or is likely to become one. */
static bool is_private(const struct assignment *assignment)
{
	return assignment->definition.is_secret ||
	       (assignment->value->kind == NODE_SCALAR &&
		looks_secret(assignment->definition.name, assignment->value));
}

static bool has_no_text(enum syntax syntax)
{
	return syntax == SYNTAX_INT || syntax == SYNTAX_FLOAT || syntax == SYNTAX_BOOLEAN;
}

static void plan_exceptions(struct plan *plan, const struct source *source,
			    const struct assignment *assignment, const char *scope)
{
	const struct definition *definition = &assignment->definition;
	struct place place = source_place(source, assignment->value);
	struct layout layout = definition->layout;
	bool is_number = has_no_text(definition->syntax);

	if ((is_number && !assignment->value->is_literal) ||
	    !layout_add_exceptions(&layout, source->format->name, assignment->value,
				   !is_number && definition->syntax != SYNTAX_JSON))
		return;
	if (scope && !is_private(assignment)) {
		plan->origin.place = place;
		plan_add(plan, "SETSCOPE", "0", scope, "RELAYOUT", definition->name,
			 field_text(definition->reply, "layout"), layout_text(&layout));
		return;
	}
	notice("%s: %s will be printed as the value that defined it was, %s%s", place_text(place),
	       definition->name, layout.is_bare ? "without quotes" : "in quotes or in decimal",
	       is_private(assignment) ? "" : "; --define keeps this spelling");
}

void plan_quoting(struct plan *plan, const struct source *source, struct assignment *assignment,
		  const char *scope)
{
	struct definition *definition = &assignment->definition;
	const char *format = source->format->name;

	if (definition->reply)
		plan_exceptions(plan, source, assignment, scope);
	else
		layout_learn(&definition->layout, format, assignment->value,
			     is_private(assignment));
	/* A size or a duration that has no unit is a number to the program. */
	if (!definition->reply && layout_has_exceptions(&definition->layout, format) &&
	    (definition->syntax == SYNTAX_SIZE || definition->syntax == SYNTAX_DURATION))
		definition->layout.is_bare = true;
	if (layout_adds_quotes(&definition->layout, format, assignment->value))
		notice("%s: %s will be printed in quotes, as the value that defined it was",
		       place_text(source_place(source, assignment->value)), definition->name);
	assignment->value = layout_keep_quotes(&definition->layout, format, assignment->value);
}
