/* Records what the rules of admission find, each problem with its place and its cause. */
#include "daemon/model/change/review.h"

#include "daemon/model/schema/value_text.h"

#include <stdio.h>

void review_focus(struct review *review, const struct change *change)
{
	review->change = change;
	review->path = change ? change->path : NULL;
	review->value = change && change->kind == CHANGE_VALUE ? change_value(change) : NULL;
}

const struct key *review_key(const struct review *review, const char *path)
{
	const struct lineage *lineage = review->admission->lineage;

	return lineage ? lineage->keys[lineage->count - 1]
		       : tree_find(review->admission->after, path);
}

const struct key *review_scope(const struct review *review, const char *path)
{
	const struct lineage *lineage = review->admission->lineage;

	return lineage ? scope_of(lineage, NULL) : scope_find(review->admission->after, path);
}

bool review_may(const struct review *review, const char *path, unsigned rights)
{
	const struct requester *requester = review->policy->requester;

	return !requester ||
	       (access_rights(requester->access, requester->credentials, path) & rights) == rights;
}

/* The change to the definition that `root` has for the value in focus, if there is one. */
static bool find_redefinition(const struct review *review, const struct key *root,
			      struct buffer *path, struct change *change)
{
	const char *name = value_lookup_name(review->schema, review->value);
	struct lineage lineage;
	size_t depth = 0;

	lineage_find(&lineage, root, review->path);
	if (!name || !scope_definition_called(scope_of(&lineage, &depth), span_of(name)))
		return false;
	lineage_path(&lineage, depth, path);

	const struct key *old = tree_find(review->before->tree, path->data);
	const struct key *new = tree_find(review->admission->after, path->data);

	*change = (struct change){
		.path = path->data,
		.before = (struct value *)scope_definition_called(old, span_of(name)),
		.after = (struct value *)scope_definition_called(new, span_of(name)),
	};
	return !value_equal(change->before, change->after);
}

/* The same for a global definition, which stands for a value on the root. It is `room`. */
static bool find_global_redefinition(const struct review *review, struct value *room,
				     struct change *change)
{
	const struct schema *old = review->before->schema;
	const char *name = value_lookup_name(old, review->value);
	const struct property *property =
		name ? schema_property_called(review->schema, span_of(name))
		     : schema_property(review->schema, review->value->id);

	if (!property || property_equal(property, schema_property(old, property->id)))
		return false;
	*room = (struct value){ .kind = VALUE_DEFINITION, .id = property->id };
	*change = (struct change){ .path = "/", .after = room };
	return true;
}

static size_t blame(const struct review *review, enum severity severity)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const struct admission *admission = review->admission;
	struct change definition;
	struct value room;

	if (!admission->blame)
		return 0;

	bool is_redefined = review->value && admission->changes->redefines &&
			    (find_redefinition(review, admission->after, &path, &definition) ||
			     find_redefinition(review, review->before->tree, &path, &definition));

	if (!is_redefined && review->value && admission->schema)
		is_redefined = find_global_redefinition(review, &room, &definition);
	return admission->blame(admission->context, review->change,
				is_redefined ? &definition : NULL, severity);
}

/* A value that is left alone goes by the name that people know it by. */
static const struct schema *naming_schema(const struct review *review)
{
	const struct schema *old = review->before->schema;

	return !review->change && review->value && schema_property(old, review->value->id)
		       ? old
		       : review->schema;
}

void review_report(struct review *review, enum severity severity, enum rule rule,
		   const struct error *error)
{
	if (severity == SEVERITY_WARNING && review->warnings++ >= MOST_WARNINGS)
		return;

	size_t operation = blame(review, severity);
	struct problem *problem = value_report(review->problems, severity, naming_schema(review),
					       review->path, review->value, error->text);

	if (problem) {
		problem->status = error->status;
		problem->rule = error->status == STATUS_LIMIT_EXCEEDED ? RULE_LIMIT : rule;
		problem->operation = operation;
	}
}

void review_refuse(struct review *review, enum rule rule, enum status status, const char *format,
		   ...)
{
	struct error error = { .status = status };
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(error.text, sizeof(error.text), format, arguments);
	va_end(arguments);
	review_report(review, SEVERITY_ERROR, rule, &error);
}
