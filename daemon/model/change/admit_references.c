/*
 * Admission's rules for references and required values. They look at every key whose results may
 * change, so their work follows the number of dependents, and is never done on the loop.
 *
 * Whoever changes a source need have no right on its dependents, and is then told only that one of
 * them would break.
 */
#include "daemon/base/memory.h"
#include "daemon/model/change/review.h"
#include "daemon/model/reference/results.h"
#include "daemon/model/reference/template.h"
#include "daemon/model/secret/secret.h"

#include "daemon/base/list.h"
#include <inttypes.h>

struct judgement {
	struct result_search search;
	struct review *review;
	const struct requester *requester; /* NULL for one with every right */
	const struct value *denied;	   /* the last reference that was refused for rights */
	bool has_told_of_hidden;
};

static bool is_named(const struct review *review, const struct change *change, const char *name)
{
	const struct value *value = change->kind == CHANGE_VALUE ? change_value(change) : NULL;
	const char *own = value && value->is_scoped ? value_name(value)
			  : value		    ? value_lookup_name(review->schema, value)
						    : NULL;

	if (!own)
		return false;
	/* A null hides the names below its own too. */
	return text_is(span_of(name), own) ||
	       (value_is_null(change->after) && strncmp(name, own, strlen(own)) == 0 &&
		name[strlen(own)] == '.');
}

/* The nearest change to that name at or above the path, or else the removal of that key. */
static const struct change *find_change(const struct review *review, const char *path,
					const char *name)
{
	const struct changes *changes = review->admission->changes;
	const struct change *found = NULL;

	for (const struct change *change = changes->items; change < changes->items + changes->count;
	     change++)
		if (is_named(review, change, name) ? path_below(change->path, path) != NULL
						   : !found && change->kind == CHANGE_DELETE &&
							     path_compare(change->path, path) == 0)
			found = change;
	return found;
}

/* The property's own change, or else that of the source which was looked up last. */
static const struct change *find_cause(const struct judgement *judgement,
				       const struct result *result)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	CLEANUP(buffer_deinit) struct buffer key = { 0 };
	const char *path = judgement->search.path.data;
	const struct change *cause = find_change(judgement->review, path, value_name(result->use));
	struct span rest = buffer_span(&result->after.resolution.sources);

	if (cause)
		return cause;
	for (enum source_kind kind; sources_next(&rest, &kind, &text);) {
		if (kind == SOURCE_KEY) {
			key.size = 0;
			buffer_append_string(&key, text.data);
		}
		if (kind != SOURCE_NAME)
			continue;

		const struct change *change = find_change(judgement->review, path, text.data);

		if (!change && key.size > 0)
			change = find_change(judgement->review, buffer_string(&key), text.data);
		cause = change ? change : cause;
	}
	return cause;
}

static void focus(struct judgement *judgement, const struct result *result)
{
	struct review *review = judgement->review;

	review_focus(review, find_cause(judgement, result));
	review->path = judgement->search.path.data;
	review->value = result->use;
}

/* As the requester would read it. */
static void resolve_for_requester(struct judgement *judgement, const struct result *result,
				  struct resolution *resolution)
{
	struct resolver resolver = judgement->search.new;

	resolver.requester = judgement->requester;
	resolver.lists_sources = false;
	setting_resolve(&resolver, &judgement->search.new_lineage, result->use->id, resolution);
}

static bool is_denied(const struct resolution *resolution)
{
	return resolution->failure && resolution->failure->status == STATUS_ACCESS_DENIED;
}

static bool may_know(struct judgement *judgement, const struct result *result)
{
	CLEANUP(resolution_deinit) struct resolution resolution = { 0 };

	if (!judgement->requester)
		return true;
	resolve_for_requester(judgement, result, &resolution);
	return !is_denied(&resolution) &&
	       review_may(judgement->review, judgement->search.path.data, RIGHT_READ);
}

static void report(struct judgement *judgement, const struct result *result, enum severity severity)
{
	static const struct error hidden = {
		STATUS_INVALID_DATA,
		"this would break a reference that involves keys which you may not read"
	};
	struct review *review = judgement->review;
	const struct policy *policy = review->policy;
	struct error error = *result->after.resolution.failure;

	if (problems_full(review->problems) && review->problems->errors > 0) {
		review->problems->errors += severity == SEVERITY_ERROR;
		return;
	}
	if (policy->force && (policy->origin == ORIGIN_FILE || policy->origin == ORIGIN_PAST))
		severity = SEVERITY_WARNING;
	if (!may_know(judgement, result)) {
		review_focus(review, find_cause(judgement, result));
		if (!judgement->has_told_of_hidden && severity == SEVERITY_ERROR)
			review_report(review, severity, RULE_REFERENCE, &hidden);
		judgement->has_told_of_hidden |= severity == SEVERITY_ERROR;
		return;
	}
	if (error.status == STATUS_DATA_NOT_FOUND) {
		error.status = STATUS_INVALID_DATA;
		error_format_prefix(&error, severity == SEVERITY_ERROR
						    ? "the key would be incomplete: "
						    : "the key is incomplete: ");
	}
	focus(judgement, result);
	review_report(review, severity, RULE_REFERENCE, &error);
}

static bool is_new_reference(const struct result *result)
{
	return result->after.reference &&
	       !value_equal(result->before.reference, result->after.reference);
}

/* Whether the requester has set the reference or its definition, and not just uncovered it. */
static bool is_authored(const struct judgement *judgement, const struct result *result)
{
	const struct lineage *old = &judgement->search.old_lineage;
	const struct lineage *new = &judgement->search.new_lineage;
	struct span name = span_of(value_name(result->use));
	size_t origin = 0;

	lineage_inherit(new, result->use->id, &origin);
	return origin >= old->count ||
	       !value_equal(key_property(old->keys[origin], result->use->id),
			    result->after.reference) ||
	       !value_equal(scope_definition_called(scope_of(old, NULL), name),
			    scope_definition_called(scope_of(new, NULL), name));
}

/* Whether a result passes new constraints would tell what its sources hold. */
static bool has_rights(struct judgement *judgement, const struct result *result)
{
	CLEANUP(resolution_deinit) struct resolution resolution = { 0 };
	const struct value *reference = result->after.reference;

	if (!judgement->requester || !reference || !is_authored(judgement, result))
		return true;
	resolve_for_requester(judgement, result, &resolution);
	if (!is_denied(&resolution) && !resolution.lacks_source_secrets)
		return true;
	if (judgement->denied != reference) {
		focus(judgement, result);
		review_refuse(judgement->review, RULE_RIGHT, STATUS_ACCESS_DENIED,
			      "user %s may not read all the sources of this reference%s",
			      judgement->requester->name,
			      is_denied(&resolution)
				      ? ""
				      : ": one is a secret, and takes the right secrets");
	}
	judgement->denied = reference;
	return false;
}

static bool is_no_lack(void *context, const char *name, const struct resolution *failed)
{
	(void)context, (void)name;
	return failed->failure->status != STATUS_DATA_NOT_FOUND;
}

/* A new key that a move has made must not lose the sources that the old one had. */
static bool names_removed_key(const struct result_search *search, const struct result *result)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct span rest = buffer_span(&result->after.resolution.sources);

	for (enum source_kind kind; sources_next(&rest, &kind, &path);)
		if (kind == SOURCE_KEY && tree_find(search->old.root, path.data) &&
		    !tree_find(search->new.root, path.data))
			return true;
	return false;
}

static void judge_lack(struct judgement *judgement, const struct result *result)
{
	struct result_search *search = &judgement->search;
	const struct lineage *old = &search->old_lineage, *new = &search->new_lineage;

	if (key_child_count(new->keys[new->count - 1]) > 0)
		return;
	if (!old->complete) {
		if (names_removed_key(search, result))
			report(judgement, result, SEVERITY_ERROR);
		else if (is_new_reference(result))
			report(judgement, result, SEVERITY_WARNING);
	} else if (result->before.resolution.value ||
		   key_each_failure(&search->old, old, is_no_lack, NULL)) {
		report(judgement, result, SEVERITY_ERROR);
	}
}

static bool fails_alike(const struct result_side *a, const struct result_side *b)
{
	return a->resolution.failure && value_equal(a->reference, b->reference) &&
	       strcmp(a->resolution.failure->text, b->resolution.failure->text) == 0;
}

/* A secret that cannot be opened has a rule of its own. What was broken already is no obstacle. */
static void judge(struct result_search *search, const struct result *result)
{
	struct judgement *judgement = CONTAINER_OF(search, struct judgement, search);
	const struct error *failure = result->after.resolution.failure;

	if (!has_rights(judgement, result) || !failure || failure->status == STATUS_SEALED)
		return;
	if (failure->status == STATUS_DATA_NOT_FOUND)
		judge_lack(judgement, result);
	else if (!fails_alike(&result->before, &result->after) &&
		 !(result->above && fails_alike(&result->above->after, &result->after) &&
		   !fails_alike(&result->above->before, &result->above->after)))
		report(judgement, result, SEVERITY_ERROR);
}

struct naming {
	struct review *review;
	const struct share *share;
	bool is_refused;
};

static void review_named_key(void *context, const char *path, const struct placeholder *placeholder)
{
	struct naming *naming = context;
	struct review *review = naming->review;

	(void)placeholder;
	if (!path || naming->is_refused)
		return;
	if (!review_may(review, path, RIGHT_READ))
		review_refuse(review, RULE_RIGHT, STATUS_ACCESS_DENIED,
			      "user %s may not read all the sources of this reference",
			      review->policy->requester->name);
	else if (naming->share && !path_below(naming->share->path, path))
		review_refuse(review, RULE_SHARE, STATUS_INVALID_DATA, LEAVES_SHARE,
			      naming->share->name, naming->share->path);
	else
		return;
	naming->is_refused = true;
}

/* A result stops at the first source that is missing, so those after it are looked at here. */
static bool review_named_keys(struct review *review, const struct shares *shares)
{
	const struct changes *changes = review->admission->changes;
	size_t errors = review->problems->errors;
	struct error unused;

	for (size_t i = 0; changes->refers && i < changes->count; i++) {
		const struct change *change = &changes->items[i];
		struct naming naming = { review, shares_containing(shares, change->path), false };
		CLEANUP(value_release)
		struct value *opened =
			change->after && change->after->is_reference
				? secret_reveal(review->policy->keyring, change->after, &unused)
				: NULL;

		review_focus(review, change);
		if (opened)
			template_each(opened, review_named_key, &naming, &unused);
	}
	return review->problems->errors == errors;
}

void review_references(struct review *review)
{
	const struct admission *admission = review->admission;
	const struct requester *requester = review->policy->requester;
	struct snapshot before = *review->before;

	if (admission->shares)
		before.shares = (struct shares *)admission->shares;

	struct judgement judgement = {
		.search = { .before = &before,
			    .changes = admission->changes,
			    .schema = admission->schema,
			    .keyring = review->policy->keyring,
			    .limits = review->policy->limits,
			    .judge = judge },
		.review = review,
		.requester = requester && !requester->credentials->administrator ? requester : NULL,
	};

	if (!review_named_keys(review, before.shares) ||
	    results_find(&judgement.search, admission->results))
		return;
	review_focus(review, NULL);
	review_refuse(review, RULE_LIMIT, STATUS_LIMIT_EXCEEDED,
		      "the results that this changes would have more than %" PRIu64
		      " bytes (limits.transaction_bytes), or take more than %d look-ups",
		      review->policy->limits->transaction_bytes, RESULTS_MOST_WORK);
}
