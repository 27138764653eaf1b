/*
 * Until the agent has taken a job, nothing of it can be in etcd, and giving it up is a plain
 * refusal. From then on only the agent's verdict can say so, and anything else is an unknown
 * outcome.
 */
#include "daemon/server/share/agent.h"

#include "daemon/server/state.h"

#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>
#include <systemd/sd-id128.h>

/* An agent that has just been started, or whose daemon has, connects within this. */
static const uint64_t connect_ms = 1000;
static const uint64_t queued_ms = 10000, slack_ms = 2000;
/* For handing over what a job has read, whose size is not known beforehand. */
static const uint64_t reading_ms = 120000;

static struct session *session_at(const struct link *link)
{
	return CONTAINER_OF(link, struct session, as_agent);
}

static struct share_job *job_at(const struct link *link)
{
	return CONTAINER_OF(link, struct share_job, link);
}

static uint64_t hash_place(const char *folder)
{
	sd_id128_t machine = { 0 }; /* a container may have none */
	uint64_t hash;

	sd_id128_get_machine(&machine);
	crypto_shorthash((unsigned char *)&hash, (const unsigned char *)folder, strlen(folder),
			 machine.bytes);
	return hash;
}

void agent_init(struct agent *agent)
{
	agent->since_ms = state_now_ms(agent->state);
	/* Job numbers start from the clock, so a verdict from before a restart matches none. */
	agent->jobs_taken = disk_posix.now(&disk_posix);
	agent->place = hash_place(agent->state->config.dir ? agent->state->config.dir : "");
	randombytes_buf(&agent->run, sizeof(agent->run));
	agent->run |= 1;
	list_init(&agent->connections);
	list_init(&agent->jobs);
}

bool agent_enlist(struct agent *agent, struct session *session, struct span host, struct span share,
		  struct error *error)
{
	uint32_t pid = session->author.pid;

	if (agent->session && agent->session->author.pid != pid)
		return error_set(error, STATUS_ALREADY_EXISTS,
				 "another agent (pid %" PRIu32 ") serves this daemon",
				 agent->session->author.pid);
	if (share.size == 0 && agent->session != session) {
		agent->session = session;
		agent->since_ms = state_now_ms(agent->state);
		agent->lacks_list = true;
	}
	snprintf(agent->host, sizeof(agent->host), "%.*s", (int)host.size, host.data);
	snprintf(session->jobs_of, sizeof(session->jobs_of), "%.*s", (int)share.size, share.data);
	if (!list_linked(&session->as_agent))
		list_append(&agent->connections, &session->as_agent);
	*agent->changed = true;
	return true;
}

void agent_lose(struct agent *agent, struct session *session)
{
	if (!list_linked(&session->as_agent))
		return;
	list_remove(&session->as_agent);
	LIST_EACH (link, &agent->jobs)
		if (job_at(link)->taker == session)
			job_at(link)->taker = NULL;
	if (agent->session == session) {
		agent->session = NULL;
		agent->since_ms = state_now_ms(agent->state);
	}
	*agent->changed = true;
}

bool agent_is_away(const struct agent *agent, uint64_t since_ms)
{
	/* The wait counts from the request, since an agent may just have been started for it. */
	return !agent->session && state_now_ms(agent->state) >= since_ms + connect_ms;
}

bool agent_awaits_commit(const struct agent *agent, const char *share)
{
	LIST_EACH (link, &agent->connections)
		if (session_at(link)->wake && strcmp(session_at(link)->jobs_of, share) == 0)
			return true;
	return false;
}

void agent_submit(struct agent *agent, struct share_job *job)
{
	job->number = 0;
	job->queued_ms = state_now_ms(agent->state);
	job->heard_ms = job->queued_ms;
	job->patience_ms = queued_ms;
	list_append(&agent->jobs, &job->link);
	*agent->changed = true;
}

void share_job_deinit(struct share_job *job)
{
	list_remove(&job->link);
	buffer_deinit(&job->mine);
	buffer_deinit(&job->head);
	buffer_deinit(&job->records);
}

static struct share_job *next_job(const struct agent *agent, const struct session *session)
{
	LIST_EACH (link, &agent->jobs) {
		struct share_job *job = job_at(link);

		if (!job->number && strcmp(session->jobs_of, job->is_commit ? job->share : "") == 0)
			return job;
	}
	return NULL;
}

struct share_job *agent_take_job(struct agent *agent, const struct session *session)
{
	struct share_job *job = next_job(agent, session);

	if (!job)
		return NULL;
	job->number = ++agent->jobs_taken;
	job->taker = session;
	job->heard_ms = state_now_ms(agent->state);
	job->patience_ms = SHARE_MOST_SMALL_JOB_MS + slack_ms +
			   job->records.size / SHARE_BYTES_PER_MS +
			   (strcmp(job->kind, "fetch") == 0 ? reading_ms : 0);
	return job;
}

struct share_job *agent_find_job(const struct agent *agent, uint64_t number)
{
	LIST_EACH (link, &agent->jobs)
		if (number && job_at(link)->number == number)
			return job_at(link);
	return NULL;
}

void share_job_finish(struct share_job *job, enum share_verdict verdict, const char *sentence,
		      struct buffer *records)
{
	CLEANUP(buffer_deinit) struct buffer none = { 0 };

	list_remove(&job->link);
	job->done(job, verdict, sentence, records ? records : &none);
}

static const char *why_given_up(const struct agent *agent, const struct share_job *job)
{
	if (agent->state->stopping)
		return "the daemon is stopping";
	if (job->number && !job->taker)
		return "mbshare went away before it had said how that went";
	if (!job->number && agent_is_away(agent, job->queued_ms))
		return AGENT_IS_AWAY;
	return state_now_ms(agent->state) >= job->heard_ms + job->patience_ms
		       ? "mbshare did not answer in time"
		       : NULL;
}

bool agent_turn(struct agent *agent)
{
	LIST_EACH (link, &agent->jobs) {
		struct share_job *job = job_at(link);
		const char *cause = why_given_up(agent, job);

		if (cause) {
			share_job_finish(job, job->number ? VERDICT_UNKNOWN : VERDICT_UNAVAILABLE,
					 cause, NULL);
			return true;
		}
	}
	LIST_EACH (link, &agent->connections) {
		struct session *session = session_at(link);

		if (session->wake && (next_job(agent, session) ||
				      (session == agent->session && agent->lacks_list))) {
			session_wake(session);
			return true;
		}
	}
	return false;
}
