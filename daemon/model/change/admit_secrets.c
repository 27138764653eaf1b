/* Admission's rules for secrets: who may redefine one, and what may take its place. */
#include "daemon/model/change/review.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secrecy.h"

static void refuse_without_right(struct review *review)
{
	review_refuse(review, RULE_RIGHT, STATUS_ACCESS_DENIED,
		      "user %s may not see the secrets of %s", review->policy->requester->name,
		      review->path);
}

struct claim {
	struct review *review;
	struct definitions definitions; /* after */
};

/* A scope that takes over the name of a global secret would have its constraints tried on it. */
static bool leaves_global_secrets(void *context, const char *path, const struct key *key)
{
	const struct claim *claim = context;

	for (size_t i = 0; i < key->value_count; i++) {
		const struct value *value = key->values[i];

		if (value_is_secret(value) && definitions_hide(claim->definitions, value) &&
		    !review_may(claim->review, path, RIGHT_SECRETS))
			return false;
	}
	return true;
}

/* Whether a secret passes new constraints would tell what it holds. */
void review_secret_rights(struct review *review)
{
	const struct changes *changes = review->admission->changes;
	const char *walked = NULL;

	for (size_t i = 0; changes->redefines && i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (!change_is_definition(change) || !change->after ||
		    review_may(review, change->path, RIGHT_SECRETS))
			continue;
		review_focus(review, change);
		if (definition_is_secret(change->before)) {
			refuse_without_right(review);
		} else if (!change->before && change->path != walked) {
			const struct key *old = tree_find(review->before->tree, change->path);
			struct claim claim = {
				review, { review->schema, review_key(review, change->path) }
			};

			walked = change->path;
			if (old && !tree_walk(old, walked, leaves_global_secrets, &claim))
				refuse_without_right(review);
		}
	}
}

static bool is_forced(const struct review *review)
{
	return review->policy->force || review->policy->origin == ORIGIN_HOST;
}

/* True if it may. */
static bool review_becoming_plain(struct review *review, const char *cause)
{
	if (!is_forced(review))
		review_refuse(review, RULE_SECRET, STATUS_INVALID_DATA,
			      "%s, and a secret becomes a plain value only with --force", cause);
	else if (review->path && !review_may(review, review->path, RIGHT_SECRETS))
		refuse_without_right(review);
	else
		return true;
	return false;
}

static void review_definitions(struct review *review)
{
	const struct changes *changes = review->admission->changes;
	CLEANUP(key_release) struct key *known = key_ref(review->before->known_secrets);

	/* So that it does not help to remove one and define it on another key at the same time. */
	known_secrets_add(&known, changes);
	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (!change_is_definition(change) || !change->after ||
		    definition_is_secret(change->after))
			continue;
		review_focus(review, change);
		if (definition_is_secret(change->before))
			review_becoming_plain(review, "it is a secret");
		else if (!change->before &&
			 known_secrets_near(known, change->path, value_name(change->after)))
			review_becoming_plain(review,
					      "it was a secret when it was last defined here");
	}
}

static void review_global_definitions(struct review *review)
{
	const struct property *old;

	review_focus(review, NULL);
	for (size_t i = 0; (old = schema_property_at(review->before->schema, i)); i++) {
		const struct property *by_id = schema_property(review->schema, old->id);
		const struct property *by_name =
			schema_property_called(review->schema, span_of(old->name));
		struct error cause;

		if (!property_is_secret(old) ||
		    (property_is_secret(by_id) && (!by_name || property_is_secret(by_name))))
			continue;
		error_format(&cause, STATUS_INVALID_DATA, "%s is a secret", old->name);
		review_becoming_plain(review, cause.text);
	}
}

static bool is_text(const struct value *value, const char *text)
{
	return (data_type_is_text(value->type) ||
		(data_type_is_list(value->type) && value->size == strlen(text) + 1)) &&
	       strcmp(value->data, text) == 0;
}

static void review_unopened(struct review *review, const struct error *why)
{
	const struct value *before = review->change->before;
	struct error error, unused;
	CLEANUP(value_release)
	struct value *working = value_is_secret(before)
					? secret_reveal(review->policy->keyring, before, &unused)
					: NULL;
	bool is_refused = working && !is_forced(review);

	error_format(&error, STATUS_SEALED,
		     is_refused ? "this would replace a working secret with one that cannot be "
				  "opened (%.300s). Use an export or backup that was made with a "
				  "password, or FORCE it (mbctl --force)"
				: "this secret is of no use until it is set again (%.300s)",
		     why->text);
	review_report(review, is_refused ? SEVERITY_ERROR : SEVERITY_WARNING, RULE_SECRET, &error);
}

/* A template has a blank where a secret goes. */
static bool blanks_secret(const struct review *review, const struct value *opened)
{
	const struct change *change = review->change;

	return opened->size == 0 && review->policy->origin == ORIGIN_EDIT && !is_forced(review) &&
	       value_is_secret(change->before) && !value_is_null(change->before) &&
	       !span_equal(value_data(change->before), value_data(change->after));
}

static void review_new_secret(struct review *review)
{
	static const struct error exposed = {
		STATUS_INVALID_DATA,
		"it is a secret from now on, but its present value is still in clear text in the "
		"journal, the history and any backups: change it"
	};
	const struct change *change = review->change;
	struct error why;
	CLEANUP(value_release)
	struct value *opened = secret_reveal(review->policy->keyring, change->after, &why);

	if (!opened)
		review_unopened(review, &why);
	else if (is_text(opened, SECRET_PLACEHOLDER) && review->policy->origin != ORIGIN_HOST &&
		 review->policy->origin != ORIGIN_PAST)
		review_refuse(review, RULE_SECRET, STATUS_INVALID_DATA,
			      "%s only stands for a secret that is not shown, and cannot be one",
			      SECRET_PLACEHOLDER);
	else if (blanks_secret(review, opened))
		review_refuse(review, RULE_SECRET, STATUS_INVALID_DATA,
			      "it is empty here, and a file empties a secret only with --force");
	else if (change->before && !value_is_secret(change->before) &&
		 !value_is_volatile(change->before) &&
		 span_equal(value_data(change->before), value_data(opened)))
		review_report(review, SEVERITY_WARNING, RULE_SECRET, &exposed);
}

static void review_plain_value(struct review *review)
{
	const struct change *change = review->change;
	const struct value *value = change->after;
	bool was_secret = value_is_secret(change->before);
	enum origin origin = review->policy->origin;
	bool is_from_file = (origin == ORIGIN_EDIT || origin == ORIGIN_FILE) && !is_forced(review);

	/* Taking SECURE out of a file leaves the hex, which programs must not get as the secret. */
	if ((was_secret || is_from_file) && value_holds_sealed_text(value))
		review_refuse(
			review, RULE_SECRET, STATUS_INVALID_DATA,
			"this is the sealed text of a secret, and the property is not SECURE, "
			"so programs would read the hex itself");
	else if (was_secret || (!value->is_scoped &&
				property_is_secret(schema_property(review->schema, value->id))))
		review_becoming_plain(review, "it is SECURE");
}

/* That is for the rule of types to report. */
static bool is_damaged(const struct value *secret)
{
	return secret->form == FORM_UNREADABLE ||
	       (secret->form == FORM_SEALED && !secret_is_whole(secret));
}

void review_secrets(struct review *review)
{
	const struct changes *changes = review->admission->changes;

	if (changes->redefines)
		review_definitions(review);
	if (review->admission->schema)
		review_global_definitions(review);
	for (size_t i = 0; i < changes->count; i++) {
		const struct value *value = changes->items[i].after;

		if (!value || value->kind != VALUE_PROPERTY)
			continue;
		review_focus(review, &changes->items[i]);
		if (!value_is_secret(value))
			review_plain_value(review);
		else if (review->policy->keyring && !is_damaged(value) && !value_is_null(value))
			review_new_secret(review);
	}
}
