/* Applies formats/spelling.h to the assignments of a load. */
#include "client/mbctl/settings/quoting.h"

#include "client/mbctl/formats/spelling.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/inference.h"
#include "client/mbctl/settings/layout.h"
#include "client/mbctl/settings/widening.h"
#include "client/mbctl/values.h"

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

/* The text of the name's values at all keys but one, or NULL if one cannot be read. */
static const char *other_values(const char *scope, const char *path, const char *name)
{
	CLEANUP(buffer_deinit) struct buffer all = { 0 };
	OWNED mb_names *paths = NULL;

	if (mb_get_data_paths(session(), MB_ROOT, scope, name, &paths) != MB_OK)
		return NULL;
	for (size_t i = 0; i < paths->count; i++) {
		OWNED mb_record *record = NULL;
		mb_status status =
			mb_get_record(session(), MB_ROOT, paths->items[i], name, 0, &record);

		if (status != MB_OK && status != MB_DATA_NOT_FOUND)
			return NULL;
		if (record && strcmp(key_fold(key_normalize(paths->items[i])), key_fold(path)) != 0)
			buffer_printf(&all, "%s\n", record_text(record));
	}
	return scratch_take(&all);
}

static void except_in_new(struct definition *definition, const struct spelled *spelled)
{
	struct layout *layout = &definition->layout, turned = *layout;

	layout_add_exceptions(layout, spelled);
	if (layout_spells(layout, spelled))
		return;
	/* Too many to list, as in a table of dates. */
	turned.is_bare = true;
	layout_add_exceptions(&turned, spelled);
	if (layout_spells(&turned, spelled))
		*layout = turned;
}

static void except_in_known(struct plan *plan, struct definition *definition, const char *scope,
			    const struct spelled *spelled)
{
	layout_add_exceptions(&definition->layout, spelled);
	plan_add(plan, "SETSCOPE", "0", scope, "RELAYOUT", definition->name,
		 field_text(definition->reply, "layout"), layout_text(&definition->layout));
}

/* Whether the value will be printed as it was written. */
static bool plan_exceptions(struct plan *plan, struct assignment *assignment, const char *scope,
			    const char *path)
{
	struct definition *definition = &assignment->definition;
	bool is_number = has_no_text(definition->syntax);
	struct spelled spelled = { assignment->value, key_fold(key_below(scope, path)), "",
				   !is_number && definition->syntax != SYNTAX_JSON };

	if ((is_number && !spelled.value->is_literal) ||
	    layout_spells(&definition->layout, &spelled))
		return true;
	if (is_private(assignment) || (definition->reply && !may_write(scope)))
		return false;
	if (definition->reply) {
		spelled.others = other_values(scope, path, definition->name);
		except_in_known(plan, definition, scope, &spelled);
	} else {
		except_in_new(definition, &spelled);
	}
	return layout_spells(&definition->layout, &spelled);
}

static void learn(struct definition *definition, const char *format, const struct node *value)
{
	layout_learn(&definition->layout, format, value);
	/* A size or a duration that has no unit is a number to the program. */
	if (layout_has_exceptions(&definition->layout, format) &&
	    (definition->syntax == SYNTAX_SIZE || definition->syntax == SYNTAX_DURATION))
		definition->layout.is_bare = true;
}

void plan_quoting(struct plan *plan, const struct source *source, struct assignment *assignment,
		  const char *scope, const char *path)
{
	struct definition *definition = &assignment->definition;
	const struct layout *layout = &definition->layout;
	const char *format = source->format->name;

	plan->origin.place = source_place(source, assignment->value);
	if (!definition->reply)
		learn(definition, format, assignment->value);
	if (layout_has_exceptions(layout, format) &&
	    !plan_exceptions(plan, assignment, scope, path))
		notice("%s: %s will be printed %s, since its definition cannot record this "
		       "spelling",
		       place_text(plan->origin.place), definition->name,
		       layout->is_bare ? "without quotes"
				       : "with text in quotes and numbers in decimal");
	if (layout_adds_quotes(layout, format, assignment->value))
		notice("%s: %s will be printed in quotes, as the value that defined it was",
		       place_text(plan->origin.place), definition->name);
	assignment->value = layout_keep_quotes(layout, format, assignment->value);
}
