/* SHAREJOB, SHAREBUSY, SHAREDONE and SHARESNAPSHOT: what the daemon has the agent take to etcd. */
#include "daemon/server/commands/share/share_task.h"
#include "daemon/server/commands/steps.h"
#include "daemon/share/outgoing.h"

static void entry_bytes(struct call *call, const char *name, struct span bytes)
{
	resp_string(call->out, name);
	resp_bulk(call->out, bytes);
}

/* Takes the records. */
static bool offer_download(struct call *call, struct buffer *records)
{
	struct session *session = call->session;

	session_clear_transfer(session);
	if (!session_charge(session, records->size, &call->error))
		return false;
	session->transfer = *records;
	*records = (struct buffer){ 0 };
	return true;
}

static bool render_job(struct call *call, struct share_job *job)
{
	size_t size = job->records.size;
	bool is_inline = size <= SHARE_INLINE_BYTES && size <= call->limits->output_bytes / 2;

	render_map(call, 8);
	entry_number(call, "job", job->number);
	entry_string(call, "kind", job->kind);
	entry_string(call, "name", job->share);
	entry_bytes(call, "mine", buffer_span(&job->mine));
	entry_bytes(call, "head", buffer_span(&job->head));
	entry_number(call, "size", size);
	entry_number(call, "read_only", job->is_read_only);
	/* The records' first bytes let the agent tell whether it has uploaded them before. */
	entry_bytes(call, "records",
		    (struct span){ buffer_span(&job->records).data,
				   is_inline ? size : SHARE_SAMPLE_BYTES });
	return is_inline || offer_download(call, &job->records);
}

static bool render_list(struct call *call)
{
	CLEANUP(share_job_deinit) struct share_job job = { .kind = "shares" };

	call->services->sharing->agent.lacks_list = false;
	EACH_SHARE (share, call->snapshot->shares)
		bundle_add(&job.records, span_of(share->name));
	return render_job(call, &job);
}

static bool hand_over_job(struct call *call)
{
	struct agent *agent = &call->services->sharing->agent;

	if (call->session == agent->session && agent->lacks_list)
		return render_list(call);

	struct share_job *job = agent_take_job(agent, call->session);

	if (!job) {
		resp_null(call->out, call->version);
		return true;
	}
	if (render_job(call, job))
		return true;
	share_job_finish(job, VERDICT_UNAVAILABLE, call->error.text, NULL);
	return false;
}

bool run_share_job(struct call *call)
{
	struct span host = call->arguments[0], share = call->arguments[1];
	uint64_t timeout_ms = 0;

	if (!share_name_is_valid(host) || (share.size > 0 && !share_name_is_valid(share)))
		return call_fail(call, STATUS_INVALID_DATA,
				 "the name of a host or a share has " SHARE_NAME_RULE);
	return argument_number(call, call->arguments[2], "the time-out", &timeout_ms) &&
	       agent_enlist(&call->services->sharing->agent, call->session, host, share,
			    &call->error) &&
	       call_await_wake(call, timeout_ms, hand_over_job);
}

bool run_share_busy(struct call *call)
{
	struct agent *agent = &call->services->sharing->agent;
	uint64_t number = 0;

	if (!argument_number(call, call->arguments[0], "the job", &number))
		return false;

	struct share_job *job = agent_find_job(agent, number);

	if (job && job->taker == call->session)
		job->heard_ms = call_now_ms(call);
	return call_ok(call);
}

/* A job that is no longer there has been settled in another way. */
bool run_share_done(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer records = { 0 }, sentence = { 0 };
	enum share_verdict verdict = 0;
	uint64_t number = 0;

	take_records(call, 3, &records);
	while (verdict < VERDICT_COUNT && !text_is(call->arguments[1], share_verdict_name(verdict)))
		verdict++;
	if (verdict == VERDICT_COUNT)
		return call_fail(call, STATUS_INVALID_DATA, "\"%.*s\" is not a verdict",
				 QUOTE(call->arguments[1]));
	if (!argument_number(call, call->arguments[0], "the job", &number))
		return false;

	struct share_job *job = agent_find_job(&call->services->sharing->agent, number);

	text_append_printable(&sentence, call->arguments[2]);
	if (job && job->taker == call->session)
		share_job_finish(job, verdict, buffer_string(&sentence), &records);
	return call_ok(call);
}

static bool make_snapshot(struct call *call)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	const struct share *share = task_of(call)->share;

	if (!share_keys_open(&keys, share, call->keyring, &call->error))
		return false;
	outgoing_snapshot(
		&(struct outgoing){ share, &keys, call->snapshot->schema, call->keyring, "" },
		call->snapshot->tree, call->snapshot->stored, &call->offload.scratch);
	return true;
}

static bool offer_snapshot(struct call *call)
{
	if (!offer_download(call, &call->offload.scratch))
		return false;
	resp_number(call->out, call->session->transfer.size);
	return true;
}

bool run_share_snapshot(struct call *call)
{
	if (!task_begin(call) || !task_find_share(call))
		return false;
	if (task_of(call)->share->is_stale || task_of(call)->share->freeze)
		return call_fail(call, STATUS_UNAVAILABLE, "this host's copy is not etcd's");
	return call_offload(call, WORKER_BULK, make_snapshot, offer_snapshot);
}
