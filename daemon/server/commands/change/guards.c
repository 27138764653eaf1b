/* The commands of guards. */
#include "daemon/server/commands/change/guards.h"

#include "daemon/base/memory.h"
#include "daemon/server/commands/change/change_filter.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/commit/guard_roster.h"
#include "daemon/server/file_sync/file_sync.h"

#include <inttypes.h>

static const uint64_t most_timeout_ms = 600000;
static const size_t most_sentence_bytes = 4096;

static bool check_sentence(struct call *call, struct span text, size_t most, const char *what)
{
	if (text.size > most)
		return call_fail(call, STATUS_LIMIT_EXCEEDED, "%s has at most %zu bytes", what,
				 most);
	return text_check(text, &call->error) || error_prefix(&call->error, "%s: ", what);
}

static bool check_guard_name(struct call *call, struct span name)
{
	CLEANUP(buffer_deinit) struct buffer printable = { 0 };

	if (!check_sentence(call, name, GUARD_NAME_MOST_BYTES, "a guard's name"))
		return false;
	text_append_printable(&printable, name);
	return (name.size > 0 && printable.size == name.size) ||
	       call_fail(call, STATUS_INVALID_DATA,
			 "a guard's name cannot be empty, or have control characters");
}

/* The guard that the request describes, if its client may be that. */
static bool read_guard(struct call *call, struct guard_record *record)
{
	CLEANUP(buffer_deinit) struct buffer key = { 0 };
	const char *path = call->target.path.data;
	struct span name = option_text(call, OPTION_NAME);
	struct span nearest = option_text(call, OPTION_NEAREST);
	uint64_t timeout_ms, hold_ms = call->limits->hold_seconds * 1000;

	if (!argument_number(call, call->arguments[1], "the time-out", &timeout_ms))
		return false;
	if (timeout_ms == 0 || timeout_ms > most_timeout_ms)
		return call_fail(call, STATUS_LIMIT_EXCEEDED,
				 "a guard's time-out is from 1 to %" PRIu64 " ms", most_timeout_ms);
	if (!call_require_subtree(call, path, RIGHT_READ | RIGHT_WRITE) ||
	    (name.data && !check_guard_name(call, name)) ||
	    !path_resolve(path, nearest.data ? nearest : span_of(""), call->limits, &key,
			  &call->error))
		return false;
	/* A silent guard holds up other users' writes for this long, so it has a handle's limit. */
	if (!call->session->peer.administrator && timeout_ms > hold_ms)
		timeout_ms = hold_ms;
	*record = (struct guard_record){ .name = name.data ? memory_string(name) : NULL,
					 .path = memory_string(span_of(path)),
					 .key = memory_string(buffer_span(&key)),
					 .is_node_only = call_has(call, OPTION_NODE_ONLY),
					 .timeout_ms = timeout_ms,
					 .author = call->session->author };
	return guards_have_place(call->services->guards, call->session, record, &call->error);
}

static bool answer_guard(struct call *call)
{
	static const char cause[] = "it could not be stored";
	struct guard *guard = call->session->guard;

	if (call->error.status == STATUS_OK)
		return call_ok(call);
	if (guard && guard->record.name && guard->first_version > guard->table->stored_version)
		guard_forget(guard, cause);
	guard_disconnect(guard, cause);
	call->error.status = STATUS_DISK_ERROR;
	return error_prefix(&call->error, "the guard cannot be stored: ");
}

/* The rights and the name are checked again, since it may have waited for its lock. */
static bool begin_guarding(struct call *call)
{
	CLEANUP(guard_record_deinit) struct guard_record record = { 0 };
	struct guards *guards = call->services->guards;

	if (!read_guard(call, &record))
		return false;
	guard_connect(guards, call->session, &record);
	call_start_over(call);
	return call->session->guard->version > guards->stored_version
		       ? file_sync_store_guards(call, answer_guard)
		       : call_ok(call);
}

bool run_guard(struct call *call)
{
	CLEANUP(guard_record_deinit) struct guard_record record = { 0 };

	if (!read_guard(call, &record))
		return false;
	/* A writer that waits for this guard has the lock. */
	if (guards_expect(call->services->guards, call->session, &record))
		return begin_guarding(call);
	return call_lock(call, call->target.path.data, false, call->session->timeout_ms,
			 begin_guarding);
}

static bool answer_forgetting(struct call *call)
{
	return call->error.status == STATUS_OK
		       ? call_ok(call)
		       : error_prefix(&call->error,
				      "the guard is forgotten, but a restart may bring it back: ");
}

bool run_forget_guard(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer cause = { 0 };
	struct span name = call->arguments[0];
	struct guard *guard = guards_find(call->services->guards, name);

	if (!check_guard_name(call, name))
		return false;
	if (!guard)
		return call_fail(call, STATUS_DATA_NOT_FOUND, "no guard has the name \"%.*s\"",
				 QUOTE(name));
	if (!guard_belongs_to(guard, call->session))
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "only an administrator may forget another user's guard");
	buffer_printf(&cause, "user %s has said so", call->session->author.user);
	guard_forget(guard, buffer_string(&cause));
	return file_sync_store_guards(call, answer_forgetting);
}

static void render_proposed(struct call *call, const struct guard *guard)
{
	CLEANUP(change_filter_deinit)
	struct change_filter filter = { .path = guard->record.path,
					.with_inherited = true,
					.schema = guard_outcome(guard)->schema,
					.requester = call_requester(call) };
	const struct transaction *transaction = guard_commit(guard)->transaction;

	if (!change_filter_offer(&filter, transaction)) {
		/* It may have come through a reference, from keys that the guard may not read. */
		render_transaction_head(call,
					transaction->results.count > 0 ? &(struct transaction){ 0 }
								       : transaction,
					0);
		resp_array(call->out, 0);
		return;
	}
	change_filter_drop_shadowed(&filter, guard_outcome(guard)->tree);
	match_render(call, &filter.matches[0], DEFAULT_SHOW);
}

static bool hand_over_proposal(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer spelt = { 0 };
	const struct guard *guard = call->session->guard;

	if (!guard)
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "this connection guards nothing; GUARD comes first");
	if (!guard_is_deciding(guard)) {
		resp_null(call->out, call->version);
		return true;
	}
	if (!handles_have_room(call->session, &call->error))
		return false;

	const struct snapshot *outcome = guard_outcome(guard);
	struct handle *handle = handle_new(call->services->handles, call->session,
					   tree_spell(outcome->tree, guard->record.path, &spelt)
						   ? spelt.data
						   : guard->record.path);

	handle->is_snapshot = true;
	handle->root = key_ref(outcome->tree);
	handle->seen = snapshot_copy(outcome);
	handle->question = guard->question;
	handle_register(handle);
	call->snapshot = outcome;
	render_map(call, 3);
	entry_number(call, "handle", handle->number);
	entry_number(call, "dry_run", guard_commit(guard)->is_dry_run);
	resp_string(call->out, "transaction");
	render_proposed(call, guard);
	return true;
}

bool run_proposal(struct call *call)
{
	struct guard *guard = call->session->guard;
	uint64_t timeout_ms = 0, since = UINT64_MAX;

	if (!argument_number(call, call->arguments[0], "the time-out", &timeout_ms) ||
	    !option_number(call, OPTION_SINCE, &since))
		return false;
	/* A number from the future is from another history, so the client had better look again. */
	if (!guard || guard_is_deciding(guard) || timeout_ms == 0 ||
	    guard->changed_number > since ||
	    (since != UINT64_MAX && since > call->snapshot->number))
		return hand_over_proposal(call);
	guard->awaited_number = since;
	return call_await_wake(call, timeout_ms, hand_over_proposal);
}

/* A verdict closes the proposal's handle, even if it comes too late to count. */
static bool give_verdict(struct call *call, const char *reason)
{
	struct guard *guard = call->session->guard;
	struct handle *handle = call->target.handle;

	if (!handle || !handle->question)
		return call_fail(call, STATUS_INVALID_HANDLE, "the handle is not from PROPOSAL");
	call->handle = handle;
	if (!guard || guard->question != handle->question)
		return call_fail(
			call, STATUS_INVALID_HANDLE,
			"the verdict comes too late: that change has been refused already");
	guard_answer(guard, reason);
	return call_ok(call);
}

bool run_approve(struct call *call)
{
	return give_verdict(call, NULL);
}

/* A bad reason must not turn a refusal into an error, so its text is mended and not checked. */
bool run_refuse(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer reason = { 0 };
	struct span typed = text_trim(call->arguments[1]);

	typed.size = typed.size < most_sentence_bytes ? typed.size : most_sentence_bytes;
	text_append_printable(&reason, typed.size ? typed : span_of("it gave no reason"));
	return give_verdict(call, buffer_string(&reason));
}

bool run_pass_guards(struct call *call)
{
	bool on = text_is(call->arguments[0], "ON");

	if (!on && !text_is(call->arguments[0], "OFF"))
		return call_fail(call, STATUS_ERR, "the form is %s", call->command->syntax);
	call->session->passes_guards = on;
	return call_ok(call);
}

void guards_render(struct call *call)
{
	static const char *const states[] = {
		[GUARD_CONNECTED] = "connected",
		[GUARD_AWAITED] = "awaited",
		[GUARD_AWAY] = "away",
	};
	size_t start = call->out->size, count = 0;

	LIST_EACH (link, &call->services->guards->all) {
		const struct guard *guard = guard_at(link);
		const struct guard_record *record = &guard->record;

		if (!call_may_subtree(call, record->path, RIGHT_READ))
			continue;
		render_map(call, 12);
		entry_string(call, "name", record->name);
		entry_string(call, "path", record->path);
		entry_number(call, "pid", record->author.pid);
		entry_string(call, "user", record->author.user);
		entry_string(call, "program", record->author.program);
		entry_number(call, "time", guard->last.time);
		entry_string(call, "result",
			     !guard->last.time	   ? "none"
			     : guard->last.failure ? "refused"
						   : "approved");
		entry_string(call, "message", guard->last.failure);
		entry_string(call, "key", record->key);
		entry_string(call, "state", states[guard->presence]);
		entry_number(call, "timeout_ms", record->timeout_ms);
		entry_number(call, "deciding", guard_is_deciding(guard));
		count++;
	}
	resp_wrap_array(call->out, start, count);
}
