/* ROLLOUT, ENUMROLLOUTS and STOPROLLOUT. A rollout is for those who may read or commit its draft.
 */
#include "daemon/server/commands/consumer/rollout_commands.h"

#include "daemon/base/memory.h"
#include "daemon/server/commands/change/drafts.h"
#include "daemon/server/commands/dispatch.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/rollout/audience.h"
#include "daemon/server/rollout/driver.h"
#include "daemon/server/rollout/rollouts.h"
#include "daemon/server/share/sharing.h"

enum {
	ROLLOUT_ENTRIES = 17,
	MOST_BAKE_HOURS = 24,
};

/* Its path may be another host's word. */
static bool may_see(const struct call *call, const struct subject *subject, unsigned rights)
{
	CLEANUP(buffer_deinit) struct buffer key = { 0 };
	struct error unused;

	return path_resolve("/", span_of(subject->path), call->limits, &key, &unused) &&
	       (subject->reads_below ? call_may_subtree : call_may)(call, key.data, rights);
}

static void entry_reason(struct call *call, const struct rollout *rollout)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	const struct subject *subject = &rollout->setback.subject;
	bool is_starter = rollout->driver && rollout->author.uid == call->session->author.uid;
	bool with_name = may_see(call, subject, RIGHT_READ);
	bool with_message =
		(is_starter && !*subject->name) ||
		(with_name && (!subject->has_secrets || may_see(call, subject, RIGHT_SECRETS)));

	if (!rollout->number && *rollout->setback.cause)
		rollout_explain(rollout, with_name, with_message, &text);
	entry_string(call, "reason", buffer_string(&text));
}

static void render_member(struct call *call, const struct rollout *rollout,
			  const struct rollout_member *member)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };
	bool is_named = !*rollout->share && may_see(call, &member->subject, RIGHT_READ);

	text_append_printable(&name, span_of(*rollout->share ? member->name
					     : is_named	     ? member->subject.name
							     : "a consumer"));
	render_map(call, 5);
	entry_string(call, "name", buffer_string(&name));
	entry_number(call, "pid", is_named ? member->pid : 0);
	entry_number(call, "wave", member->wave);
	entry_string(call, "state", progress_name(member->progress));
	entry_number(call, "consumers", member->consumers);
}

static const struct members *members_of(const struct rollout *rollout)
{
	static const struct members unknown;

	return rollout->driver ? &rollout->driver->members : &unknown;
}

static void render_rollout(struct call *call, const struct rollout *rollout, bool with_members)
{
	const struct members *members = members_of(rollout);
	size_t released = 0;

	while (released < members->count &&
	       rollout_step_reaches(&rollout->step, members->items[released].name))
		released++;
	render_map(call, (size_t)ROLLOUT_ENTRIES + with_members);
	entry_string(call, "id", stored_id_text(rollout->step.rollout).text);
	entry_string(call, "draft", rollout->draft->name);
	entry_string(call, "draft_id", stored_id_text(rollout->draft->id).text);
	entry_string(call, "path", rollout->draft->path);
	entry_string(call, "share", rollout->share);
	entry_string(call, "host", rollout->host);
	entry_string(call, "user", rollout->author.user);
	entry_number(call, "time", rollout->time);
	entry_string(call, "state", rollout_state_name(rollout_state(rollout)));
	entry_reason(call, rollout);
	entry_number(call, "number", rollout->number);
	entry_number(call, "wave", rollout->step.wave);
	entry_number(call, "waves", rollout->step.waves);
	entry_number(call, "bake_ms", rollout->step.bake_ms);
	entry_number(call, "driven_here", rollout->driver != NULL);
	entry_number(call, "released", released);
	entry_number(call, "total", members->count);
	if (!with_members)
		return;
	resp_string(call->out, "members");
	resp_array(call->out, members->count);
	for (size_t i = 0; i < members->count; i++)
		render_member(call, rollout, &members->items[i]);
}

/* `id` has no data for all. */
static bool is_asked_for(const struct call *call, const struct rollout *rollout, struct span id)
{
	return (!id.data || text_is(id, stored_id_text(rollout->step.rollout).text)) &&
	       ((rollout->driver && rollout->author.uid == call->session->author.uid) ||
		draft_allows(call, rollout->draft, RIGHT_READ));
}

static void render_list(struct call *call, struct span id, bool with_members)
{
	size_t start = call->out->size, count = 0;

	EACH_ROLLOUT (rollout, call->services->rollouts) {
		if (!is_asked_for(call, rollout, id))
			continue;
		render_rollout(call, rollout, with_members);
		count++;
	}
	resp_wrap_array(call->out, start, count);
}

void rollouts_render(struct call *call)
{
	render_list(call, (struct span){ 0 }, false);
}

bool run_enum_rollouts(struct call *call)
{
	render_list(call, option_text(call, OPTION_ID), true);
	return true;
}

bool run_stop_rollout(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer cause = { 0 };
	const struct author *author = &call->session->author;

	EACH_ROLLOUT (rollout, call->services->rollouts) {
		if (!is_asked_for(call, rollout, call->arguments[0]))
			continue;
		if (!(rollout->driver && rollout->author.uid == author->uid) &&
		    !draft_allows(call, rollout->draft, RIGHT_WRITE))
			return call_fail(call, STATUS_ACCESS_DENIED,
					 "user %s may not commit the draft %s, and so cannot stop "
					 "its rollout",
					 author->user, rollout->draft->name);
		buffer_printf(&cause, "user %s has stopped it", author->user);
		rollouts_stop(call->services->rollouts, rollout, buffer_string(&cause));
		return call_ok(call);
	}
	return call_fail(call, STATUS_DATA_NOT_FOUND, "there is no rollout %.*s",
			 QUOTE(call->arguments[0]));
}

static struct rollout *driven_by(const struct call *call)
{
	return CONTAINER_OF(call, struct driver, call)->rollout;
}

static bool note_commit(struct call *call)
{
	driven_by(call)->number = call->commit.transaction->number;
	return true;
}

/* The locks may have taken a while. */
static bool commit_if_still_on(struct call *call)
{
	const struct rollout *rollout = driven_by(call);

	if (!rollout_goes_on(rollout))
		return call_fail(call, STATUS_CONFLICT, "the rollout has ended");
	if (rollout->record)
		stored_edits_end(&call->commit.transaction->stored, rollout->record);
	return call_commit(call, note_commit);
}

static bool commit_rolled_out(struct call *call)
{
	return command_prepare(call) && draft_plan_commit(call, commit_if_still_on);
}

static bool start(struct call *call)
{
	const struct stored_change *draft = draft_planned(call);
	struct waves waves;

	if (!stored_list_find(call->snapshot->stored, draft->id))
		return call_fail(call, STATUS_CONFLICT, STORED_IS_GONE);
	EACH_ROLLOUT (other, call->services->rollouts)
		if (other->draft->id == draft->id && rollout_state(other) < ROLLOUT_COMMITTED)
			return call_fail(call, STATUS_PATH_BUSY,
					 "user %s is rolling out the draft %s already%s%s",
					 other->author.user, draft->name,
					 *other->host ? ", on " : "", other->host);
	waves_parse(call->arguments[1], &waves, &call->error);

	struct rollout *rollout = rollouts_start(call->services->rollouts, draft,
						 &call->session->author, checked_number(call, 2));

	rollout->owner = call_has(call, OPTION_DETACHED) ? NULL : call->session;
	driver_start(rollout, call, &waves, commit_rolled_out);
	render_rollout(call, rollout, true);
	return true;
}

static bool ask_guards(struct call *call)
{
	return call_commit(call, start);
}

/* It begins with a dry run of the commit. */
bool run_rollout(struct call *call)
{
	struct waves waves;
	uint64_t bake_ms = 0;

	if (!waves_parse(call->arguments[1], &waves, &call->error) ||
	    !argument_number(call, call->arguments[2], "the bake", &bake_ms))
		return false;
	if (bake_ms > MOST_BAKE_HOURS * UINT64_C(3600000))
		return call_fail(call, STATUS_INVALID_DATA, "a bake takes at most %d hours",
				 MOST_BAKE_HOURS);
	call->given |= 1ULL << OPTION_DRYRUN;
	return draft_plan_commit(call, ask_guards);
}
