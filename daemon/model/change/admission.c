/*
 * The order of the rules, and those about rights, limits and shares.
 *
 * Rights come first, and a change that lacks one is judged no further: any other problem could tell
 * its author what a key or a secret holds. After that every rule runs, so that one answer has all
 * that is wrong. The work follows the size of the change, except that a new definition has the
 * values under it looked at again.
 */
#include "daemon/model/change/admission.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/review.h"
#include "daemon/model/change/share_schema.h"

#include <inttypes.h>

static void require_write(struct review *review, const char *path)
{
	if (!review_may(review, path, RIGHT_WRITE))
		review_refuse(review, RULE_RIGHT, STATUS_ACCESS_DENIED, "user %s may not change %s",
			      review->policy->requester->name, path);
}

/* The key that a rule names can be made only together with those above it, which stay empty. */
static bool leads_to_own_key(const struct review *review, const struct change *change)
{
	const struct requester *requester = review->policy->requester;

	return change->kind == CHANGE_ADD &&
	       access_reaches_into(requester->access, requester->credentials, change->path,
				   RIGHT_WRITE);
}

/* A definition holds for the keys below, and what it breaks there would be named. */
static void require_subtree(struct review *review, const char *path)
{
	const struct requester *requester = review->policy->requester;

	if (!(access_subtree_rights(requester->access, requester->credentials, path) & RIGHT_WRITE))
		review_refuse(review, RULE_RIGHT, STATUS_ACCESS_DENIED,
			      "user %s may not change the definitions of %s", requester->name,
			      path);
}

static void review_rights(struct review *review)
{
	const struct changes *changes = review->admission->changes;
	const struct change *checked = NULL;

	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		review_focus(review, change);
		review->path = NULL; /* the message has it */
		review->value = NULL;
		/* Whoever is given a key may not take it away from those who gave it. */
		if (change->kind == CHANGE_DELETE || change->kind == CHANGE_RENAME) {
			CLEANUP(memory_release) char *parent = path_parent(change->path);

			require_write(review, review_may(review, parent, RIGHT_WRITE) ? change->path
										      : parent);
		} else if (change_is_definition(change) &&
			   review_may(review, change->path, RIGHT_WRITE)) {
			require_subtree(review, change->path);
		} else if (!leads_to_own_key(review, change) &&
			   (!checked || checked->path != change->path)) {
			require_write(review, change->path);
			checked = change;
		}
	}
	if (review->admission->schema) {
		review_focus(review, NULL);
		require_subtree(review, "/");
	}
}

bool depth_check(size_t depth, const struct limits *limits, struct error *error)
{
	return depth <= limits->path_depth ||
	       error_set(error, STATUS_LIMIT_EXCEEDED,
			 "a path would have more than %" PRIu64 " names (limits.path_depth)",
			 limits->path_depth);
}

static void review_new_key(struct review *review)
{
	const struct limits *limits = review->policy->limits;
	struct error error;

	if (!depth_check(path_depth(review->path), limits, &error) ||
	    !name_check(path_last_name(review->path), limits, &error))
		review_report(review, SEVERITY_ERROR, RULE_LIMIT, &error);
}

/* Values and definitions are counted apart. */
static size_t count_like(const struct key *key, const struct value *value)
{
	size_t definitions = scope_definition_count(key);

	if (!key)
		return 0;
	return value->kind == VALUE_DEFINITION ? definitions : key->value_count - definitions;
}

/*
 * Goes backwards, so that the last additions to a key are the ones that find no room. A key that
 * was too full already, under a limit that has been lowered, may keep its size.
 */
static void review_counts(struct review *review)
{
	const struct changes *changes = review->admission->changes;
	uint64_t most = review->policy->limits->key_values;
	const struct change *counted = NULL;
	size_t count = 0, room = 0;

	for (size_t i = changes->count; i-- > 0;) {
		const struct change *change = &changes->items[i];

		if (!change->after || change->before)
			continue;
		if (!counted || counted->path != change->path ||
		    change_is_definition(counted) != change_is_definition(change)) {
			counted = change;
			count = count_like(review_key(review, change->path), change->after) +
				(review->admission->lineage != NULL);
			room = count <= most
				       ? most
				       : count_like(tree_find(review->before->tree, change->path),
						    change->after);
		}
		if (count <= most || count <= room)
			continue;
		count--;
		review_focus(review, change);
		review_refuse(review, RULE_LIMIT, STATUS_LIMIT_EXCEEDED,
			      "the key would have more than %" PRIu64 " %s (limits.key_values)",
			      most, change_is_definition(change) ? "definitions" : "values");
	}
}

static void review_limits(struct review *review)
{
	const struct changes *changes = review->admission->changes;

	for (size_t i = 0; i < changes->count; i++) {
		review_focus(review, &changes->items[i]);
		if (changes->items[i].kind == CHANGE_ADD)
			review_new_key(review);
	}
	review_counts(review);
}

bool transaction_refuse_size(const struct limits *limits, struct error *error)
{
	return error_set(error, STATUS_LIMIT_EXCEEDED,
			 "the transaction changes more than %" PRIu64
			 " bytes (limits.transaction_bytes)",
			 limits->transaction_bytes);
}

static bool has_room(const struct admission *admission, struct error *error)
{
	const struct requester *requester = admission->policy.requester;
	const struct limits *limits = admission->policy.limits;
	const struct changes *changes = admission->changes;
	bool is_ordinary = requester && !requester->credentials->administrator;
	/* Ordinary users cannot fill it so far that an administrator has no room. */
	uint64_t room = is_ordinary ? limits->file_bytes / 2 : limits->file_bytes;

	if (changes->bytes > limits->transaction_bytes)
		return transaction_refuse_size(limits, error);
	return changes->growth <= 0 || admission->tree_bytes + (uint64_t)changes->growth <= room ||
	       error_set(error, STATUS_LIMIT_EXCEEDED,
			 "the metabase would hold more than %" PRIu64
			 " bytes (%slimits.file_bytes)",
			 room, is_ordinary ? "half of " : "");
}

static bool fits_shares(const struct admission *admission, struct error *error)
{
	const struct snapshot *before = admission->before;
	struct share_reach reach;

	return !before->shares || admission->policy.origin == ORIGIN_HOST ||
	       (shares_admit(before->shares, admission->changes, admission->schema, &reach,
			     error) &&
		(!admission->written || written_shares_admit(admission->written, &reach, error)) &&
		share_schema_admit(before, admission->schema, error));
}

static struct review review_begin(const struct admission *admission, struct problems *problems)
{
	return (struct review){ .admission = admission,
				.policy = &admission->policy,
				.before = admission->before,
				.schema = admission->schema ? admission->schema
							    : admission->before->schema,
				.problems = problems };
}

bool admit_whole(const struct admission *admission, struct problems *problems)
{
	struct review review = review_begin(admission, problems);
	size_t errors = problems->errors;
	struct error error;

	if (!has_room(admission, &error))
		review_report(&review, SEVERITY_ERROR, RULE_LIMIT, &error);
	if (!fits_shares(admission, &error))
		review_report(&review, SEVERITY_ERROR, RULE_SHARE, &error);
	return problems->errors == errors;
}

bool admit_references(const struct admission *admission, struct problems *problems)
{
	struct review review = review_begin(admission, problems);
	size_t errors = problems->errors;

	review_references(&review);
	return problems->errors == errors;
}

bool admit(const struct admission *admission, struct problems *problems)
{
	const struct requester *requester = admission->policy.requester;
	struct review review = review_begin(admission, problems);
	size_t errors = problems->errors;

	if (requester && !requester->credentials->administrator) {
		review_rights(&review);
		review_secret_rights(&review);
		if (problems->errors > errors)
			return false;
	}
	review_secrets(&review);
	review_values(&review);
	review_limits(&review);
	/* A value that is wrong in itself would be reported again for each of its dependents. */
	if (admission->results && problems->errors == errors)
		review_references(&review);
	if (review.warnings > MOST_WARNINGS)
		problems_add(problems, SEVERITY_WARNING, (struct place){ 0 },
			     "%zu more warnings are not shown", review.warnings - MOST_WARNINGS);
	return admit_whole(admission, problems) && problems->errors == errors;
}
