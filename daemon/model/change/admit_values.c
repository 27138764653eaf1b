/*
 * Admission's rules for types, constraints and scopes.
 *
 * A first start keeps whatever its file has, so the tree may hold text that does not fit. Such a
 * value is no obstacle while it is left alone or only moved. It can come back from a file or from
 * the past only by force, and a name that nothing defines comes back with a warning, since no
 * program is given its value.
 */
#include "daemon/base/memory.h"
#include "daemon/model/change/review.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/value_text.h"

#define BROKEN_BY_DEFINITION "the new definition would break this value: "

enum {
	MOST_HINTS = 100 /* each is a pass over all names */
};

/* Where a value stands, before or after. */
struct surroundings {
	struct definitions definitions;
	const struct key *key;
};

static struct surroundings place_before(const struct review *review, const char *path)
{
	const struct key *root = review->before->tree;

	return (struct surroundings){ definitions_at(review->before->schema, root, path),
				      tree_find(root, path) };
}

static bool is_understood(const struct value *value)
{
	return value->kind != VALUE_UNKNOWN && value->kind != VALUE_RAW;
}

static bool fits(const struct review *review, struct surroundings place, const struct value *value,
		 const struct limits *limits, struct error *error)
{
	return value_fits(place.definitions, review->policy->keyring, value, limits, error);
}

/* A route converts the values that it can, so this tells why the one in focus was left. */
static bool is_convertible(const struct review *review, struct surroundings place,
			   struct error *error)
{
	struct conversion conversion = {
		.schema = review->schema,
		.keyring = review->policy->keyring,
		.old_schema = review->admission->schema ? review->before->schema : NULL,
	};
	struct error cause;
	CLEANUP(value_release)
	struct value *converted = value_convert_at(&conversion, place.definitions.scope,
						   review->path, place.key, review->value, &cause);

	if (!converted)
		*error = cause;
	return converted;
}

static bool may_stand(const struct review *review, struct surroundings place, struct error *error)
{
	if (definitions_admit(place.definitions, review->value, error))
		return true;
	is_convertible(review, place, error);
	return false;
}

/* The past and other hosts only add global definitions, and leave the values as they are. */
static bool refuse_unconverted(struct review *review, struct surroundings place)
{
	enum origin origin = review->policy->origin;
	struct error error;

	if (!review->admission->schema || (origin != ORIGIN_REQUEST && origin != ORIGIN_EDIT) ||
	    is_convertible(review, place, &error))
		return false;
	review_report(review, SEVERITY_ERROR, RULE_TYPE, &error);
	return true;
}

static int compare_removed(const void *left, const void *right)
{
	const struct value *a = ((const struct change *)left)->before;
	const struct value *b = ((const struct change *)right)->before;
	int order = value_compare_slot(a, b);

	if (order != 0 || a->size != b->size)
		return order != 0 ? order : a->size < b->size ? -1 : 1;
	return memcmp(a->data, b->data, a->size);
}

static void find_unfit_removed(struct review *review)
{
	const struct changes *changes = review->admission->changes;
	struct changes *found = &review->unfit_removed;
	struct error unused;

	for (const struct change *change = changes->items; change < changes->items + changes->count;
	     change++) {
		if (!change->before || change->after)
			continue;

		struct surroundings place = place_before(review, change->path);

		if (!is_understood(change->before) ||
		    !fits(review, place, change->before, review->policy->limits, &unused))
			changes_add(found, (struct change){ .path = "", .before = change->before });
	}
	if (found->count > 0)
		qsort(found->items, found->count, sizeof(struct change), compare_removed);
	review->knows_unfit_removed = true;
}

/* Whether the same transaction takes this value from a place where it did not fit either. */
static bool is_only_moved(struct review *review, const struct value *value)
{
	const struct changes *removed = &review->unfit_removed;
	struct change wanted = { .before = (struct value *)value };

	if (!review->knows_unfit_removed)
		find_unfit_removed(review);
	return removed->count > 0 &&
	       bsearch(&wanted, removed->items, removed->count, sizeof(wanted), compare_removed);
}

static void explain_unknown_name(struct review *review, const struct key *scope, struct span name,
				 struct error *error)
{
	struct error unknown;

	if (review->hints++ < MOST_HINTS)
		definitions_unknown_name((struct definitions){ review->schema, scope }, name,
					 &unknown);
	else
		suggestion_refuse(&(struct suggestion){ .typed = name }, "property", &unknown);
	if (!scope)
		*error = unknown;
	else
		error_format(
			error, unknown.status,
			"%.500s (a new name needs a <Definition> inside the scope's element%s)",
			unknown.text,
			schema_property_called(review->schema, name)
				? "; `mbctl set --global` sets the global property of this name"
				: "");
}

/* Outside a scope, a whole file may have names from a schema that this daemon lacks. */
static bool keeps_unknown(const struct review *review, const struct key *scope)
{
	enum origin origin = review->policy->origin;

	return origin == ORIGIN_FILE ? !scope || review->policy->force : origin != ORIGIN_EDIT;
}

static bool keeps_unfit(const struct review *review)
{
	const struct policy *policy = review->policy;
	bool is_forced = policy->force &&
			 (!policy->requester || policy->requester->credentials->administrator);

	return policy->origin == ORIGIN_HOST ||
	       (is_forced && (policy->origin == ORIGIN_FILE || policy->origin == ORIGIN_PAST));
}

static void report_unless_moved(struct review *review, bool is_kept, enum rule rule,
				const struct error *error)
{
	if (!is_only_moved(review, review->value))
		review_report(review, is_kept ? SEVERITY_WARNING : SEVERITY_ERROR, rule, error);
}

static void review_unknown(struct review *review, const struct key *scope)
{
	struct error error = { STATUS_INVALID_DATA, "the element cannot be understood" };

	if (review->value->kind == VALUE_UNKNOWN)
		explain_unknown_name(review, scope, span_of(review->value->data), &error);
	report_unless_moved(review, keeps_unknown(review, scope), RULE_NAME, &error);
}

static void review_unfit(struct review *review, struct error *error)
{
	const struct change *change = review->change;
	enum origin origin = review->policy->origin;
	bool is_limit = error->status == STATUS_LIMIT_EXCEEDED;
	/* A key type is a name too, but only of a new key: programs go by the one that it has. */
	bool is_kept =
		keeps_unfit(review) || (change->after->id == ID_KEY_TYPE && !change->before &&
					(origin == ORIGIN_FILE || origin == ORIGIN_PAST));

	if (change->before && change->before->syntax != change->after->syntax &&
	    span_equal(value_data(change->before), value_data(change->after)))
		error_format_prefix(error, BROKEN_BY_DEFINITION);
	if (!is_limit && !is_kept && origin == ORIGIN_PAST) {
		struct error cause = *error;

		error_format(error, cause.status, "%.600s (--force brings it back as it was)",
			     cause.text);
	}
	report_unless_moved(review, is_kept && !is_limit, RULE_TYPE, error);
}

static void review_new_value(struct review *review, struct surroundings place)
{
	const struct value *value = review->value;
	struct error error;

	if (!may_stand(review, place, &error)) {
		review_report(review, SEVERITY_ERROR, RULE_SCOPE, &error);
		return;
	}
	/* A request may set a value first, and then redefine its property. */
	if (review->admission->schema &&
	    !property_describes(schema_property(review->schema, value->id), value) &&
	    refuse_unconverted(review, place))
		return;
	if (!is_understood(value))
		review_unknown(review, place.definitions.scope);
	else if (!fits(review, place, value, review->policy->limits, &error))
		review_unfit(review, &error);
}

static bool has_unknown_attribute(const struct key *key, const char *name)
{
	for (size_t i = 0; name && i < key->value_count; i++)
		if (key->values[i]->kind == VALUE_UNKNOWN &&
		    text_is(span_of(name), key->values[i]->data))
			return true;
	return false;
}

/* In a file, a misspelt name looks like a removal and an addition. So does a renamed secret. */
static void review_removals(struct review *review, struct surroundings place,
			    const struct change *first, const struct change *end)
{
	enum origin origin = review->policy->origin;
	bool is_misspelt = false;

	if ((origin != ORIGIN_EDIT && origin != ORIGIN_FILE) || keeps_unfit(review))
		return;
	for (const struct change *change = first; change < end; change++)
		is_misspelt |=
			change->after && !change->before &&
			(!is_understood(change->after) || value_holds_sealed_text(change->after));
	for (const struct change *change = first; is_misspelt && change < end; change++) {
		if (change->after || !change->before || change->before->kind != VALUE_PROPERTY ||
		    has_unknown_attribute(place.key,
					  value_lookup_name(review->schema, change->before)))
			continue;
		review_focus(review, change);
		review_refuse(review, RULE_NONE, STATUS_INVALID_DATA,
			      "not removed, since the key has also gained an unknown name");
	}
}

/* Takes the changes to one key, and gives the first of the next. */
static const struct change *review_changed_key(struct review *review, const struct change *first)
{
	const struct changes *changes = review->admission->changes;
	const struct change *end = first;
	struct surroundings place = { .definitions.schema = review->schema };

	for (; end < changes->items + changes->count && end->path == first->path; end++) {
		if (!end->after || change_is_definition(end))
			continue;
		if (!place.key) {
			place.key = review_key(review, end->path);
			place.definitions.scope = review_scope(review, end->path);
		}
		review_focus(review, end);
		review_new_value(review, place);
	}
	if (place.key)
		review_removals(review, place, first, end);
	return end;
}

/* Then it need not be checked again. The key types are part of the definition of KeyType. */
static bool has_same_definition(struct definitions old, struct definitions new,
				const struct value *value)
{
	struct property old_room, new_room;

	if (value->kind != VALUE_PROPERTY || (value_is_global(value) && old.schema == new.schema))
		return true;
	return value->id != ID_KEY_TYPE &&
	       property_equal(definitions_find_value(old, value, &old_room),
			      definitions_find_value(new, value, &new_room));
}

static void review_value_left_alone(struct review *review, struct surroundings old,
				    struct surroundings new)
{
	const struct value *value = review->value;
	struct error error, unused;
	bool is_admitted = may_stand(review, new, &error);

	if (is_admitted && (refuse_unconverted(review, new) ||
			    has_same_definition(old.definitions, new.definitions, value) ||
			    review->policy->origin == ORIGIN_HOST ||
			    fits(review, new, value, &widest_limits, &error) ||
			    !fits(review, old, value, &widest_limits, &unused)))
		return;
	error_format_prefix(&error, BROKEN_BY_DEFINITION);
	review_report(review, SEVERITY_ERROR, is_admitted ? RULE_TYPE : RULE_SCOPE, &error);
}

static bool review_key_left_alone(void *context, const char *path, const struct key *key)
{
	struct review *review = context;
	struct surroundings old = place_before(review, path);
	struct surroundings new = { { review->schema, review_scope(review, path) }, key };

	for (size_t i = 0; old.key && i < key->value_count; i++) {
		const struct value *value = key->values[i];

		if (value->kind == VALUE_DEFINITION ||
		    !value_equal(key_slot(old.key, value), value))
			continue;
		review_focus(review, NULL);
		review->path = path;
		review->value = value;
		review_value_left_alone(review, old, new);
	}
	return true;
}

static void review_scope_place(struct review *review, const struct change *first)
{
	const struct admission *admission = review->admission;
	const struct changes *changes = admission->changes;
	bool is_reported = false;
	struct error error;

	if (scope_check_place(admission->after, first->path, &error))
		return;
	for (const struct change *change = first;
	     change < changes->items + changes->count && change->path == first->path; change++) {
		if (change->after && !is_reported) {
			review_focus(review, change);
			review->value = NULL;
			review_report(review, SEVERITY_ERROR, RULE_SCOPE, &error);
			is_reported = true;
		} else if (change->after && admission->blame) {
			admission->blame(admission->context, change, NULL, SEVERITY_ERROR);
		}
	}
}

static void review_redefinitions(struct review *review)
{
	const struct admission *admission = review->admission;
	const char *path = NULL, *walked = admission->schema ? "/" : NULL;

	if (walked)
		tree_walk(admission->after, walked, review_key_left_alone, review);
	for (size_t i = 0; admission->changes->redefines && i < admission->changes->count; i++) {
		const struct change *change = &admission->changes->items[i];

		if (!change_is_definition(change) || change->path == path)
			continue;
		path = change->path;

		const struct key *top = tree_find(admission->after, path);

		if (!top)
			continue;
		review_scope_place(review, change);
		if (!walked || !path_below(walked, path))
			tree_walk(top, walked = path, review_key_left_alone, review);
	}
}

void review_values(struct review *review)
{
	const struct changes *changes = review->admission->changes;

	review_redefinitions(review);
	for (const struct change *change = changes->items;
	     change && change < changes->items + changes->count;)
		change = review_changed_key(review, change);
	changes_deinit(&review->unfit_removed);
}
