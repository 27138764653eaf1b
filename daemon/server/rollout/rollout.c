/* A rollout's state, its setback and its record. */
#include "daemon/server/rollout/rollout.h"

#include "daemon/base/memory.h"
#include "daemon/server/state.h"

#include <sodium.h>
#include <stdio.h>

enum rollout_state rollout_state(const struct rollout *rollout)
{
	if (rollout->number)
		return ROLLOUT_COMMITTED;
	if (rollout->is_committing)
		return ROLLOUT_COMMITTING;
	if (rollout_goes_on(rollout))
		return rollout->step.wave ? ROLLOUT_ROLLING : ROLLOUT_PREPARING;
	if ((rollout->record || rollout->commit.transaction) &&
	    state_now_ms(rollout->state) < rollout->setback_ms + ROLLOUT_ENDING_MS)
		return ROLLOUT_ENDING;
	if (rollout->is_in_doubt)
		return ROLLOUT_UNKNOWN;
	if (rollout->is_refused)
		return ROLLOUT_REFUSED;
	return rollout->setback.is_stop ? ROLLOUT_STOPPED : ROLLOUT_FAILED;
}

const char *rollout_state_name(enum rollout_state state)
{
	static const char *const names[ROLLOUT_STATES] = {
		[ROLLOUT_PREPARING] = "preparing",   [ROLLOUT_ROLLING] = "rolling",
		[ROLLOUT_COMMITTING] = "committing", [ROLLOUT_ENDING] = "ending",
		[ROLLOUT_COMMITTED] = "committed",   [ROLLOUT_FAILED] = "failed",
		[ROLLOUT_STOPPED] = "stopped",	     [ROLLOUT_REFUSED] = "refused",
		[ROLLOUT_UNKNOWN] = "unknown",
	};

	return names[state];
}

void rollout_note_news(struct rollout *rollout)
{
	rollout->has_news = true;
	state_wake_at_ns(rollout->state, rollout->state->clock_ns());
}

bool rollout_set_back(struct rollout *rollout, const char *member, const struct setback *setback)
{
	if (!rollout_goes_on(rollout))
		return false;
	rollout->setback = *setback;
	rollout->setback_ms = state_now_ms(rollout->state);
	snprintf(rollout->failed_member, sizeof(rollout->failed_member), "%s", member);
	rollout_note_news(rollout);
	return true;
}

bool rollout_fail(struct rollout *rollout, const char *member, const char *format, ...)
{
	struct setback setback = { .is_stop = false };
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(setback.cause, sizeof(setback.cause), format, arguments);
	va_end(arguments);
	return rollout_set_back(rollout, member, &setback);
}

static void written(struct commit *commit, const struct error *error)
{
	struct rollout *rollout = CONTAINER_OF(commit, struct rollout, commit);

	if (error)
		rollout_fail(rollout, "", "the other hosts cannot be told: %s", error->text);
	/* After a step that went well, an end need not wait. */
	rollout->written_ms = error ? state_now_ms(rollout->state) : 0;
	commit_deinit(rollout->state, commit);
	rollout_note_news(rollout);
}

static struct stored_change *record_of(const struct rollout *rollout,
				       const struct rollout_step *step)
{
	struct stored_change *record = stored_change_new();

	randombytes_buf(&record->id, sizeof(record->id));
	record->kind = STORED_ROLLOUT;
	snprintf(record->name, sizeof(record->name), "%s", stored_id_text(record->id).text);
	memcpy(record->share, rollout->share, sizeof(record->share));
	record->time = rollout->time;
	record->seconds = ROLLOUT_LEASE_MS / 1000;
	record->author = rollout->author;
	record->path = memory_string(span_of(rollout->draft->path));
	record->definitions = schema_new();
	record->step = *step;
	return record;
}

void rollout_write(struct rollout *rollout, struct commit_path *path,
		   const struct rollout_step *step)
{
	CLEANUP(stored_change_release)
	struct stored_change *record = step ? record_of(rollout, step) : NULL;
	struct transaction *transaction = transaction_new(ROUTE_API, &rollout->state->self, NULL);
	struct error error;

	if (record)
		stored_list_put(&transaction->stored.added,
				(struct stored_item){ .change = record });
	if (rollout->record)
		stored_edits_end(&transaction->stored, rollout->record);
	rollout->commit = (struct commit){ .transaction = transaction, .done = written };
	if (commit_submit(path, &rollout->commit, &error) == STAGE_REFUSED)
		written(&rollout->commit, &error);
}

void rollout_explain(const struct rollout *rollout, bool with_name, bool with_message,
		     struct buffer *out)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	const struct setback *setback = &rollout->setback;

	if (*rollout->share && *rollout->failed_member)
		buffer_printf(&text, "on %s, ", rollout->failed_member);
	if (*setback->subject.name)
		buffer_printf(&text, "%s ", with_name ? setback->subject.name : "a consumer");
	buffer_append_string(&text, setback->cause);
	if (*setback->message && with_message)
		buffer_printf(&text, ": %s", setback->message);
	text_append_printable(out, buffer_span(&text));
}
