/* Keeps the members, and says in words how each stands. */
#include "daemon/server/share/share_member.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/server/state.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/param.h>

/* A restart of the daemon or the agent is no cause for alarm. */
static const uint64_t grace_ms = 5000;
/* The agent asks for a share's report every second, whatever its settings and its link. */
static const uint64_t most_silence_ms = 15000;

#define NAMESAKE \
	"another host reports under this name, so `share wait` cannot see both; give each its " \
	"own with mbshare's setting `host`, or if the other is gone, run `mbctl share forget`"

struct member *member_named(struct link *members, const char *name)
{
	LIST_EACH (link, members)
		if (strcmp(CONTAINER_OF(link, struct member, link)->name, name) == 0)
			return CONTAINER_OF(link, struct member, link);

	struct member *member = NEW(struct member);

	snprintf(member->name, sizeof(member->name), "%s", name);
	list_init(&member->writes);
	list_append(members, &member->link);
	return member;
}

void members_deinit(struct link *members)
{
	for (struct link *link; (link = list_take(members));)
		free(CONTAINER_OF(link, struct member, link));
}

void member_note_head(struct member *member, const struct agent *agent)
{
	member->outage.status = STATUS_OK;
	member->has_timed_out = false;
	member->compared_ms = member->heard_ms = state_now_ms(agent->state);
}

void member_begin(struct member *member, const struct agent *agent)
{
	member->obstacle.status = STATUS_OK;
	member->known_sequence = member->taken_up = member->awaited_sequence = 0;
	member->lacks_head_key = member->is_evicted = false;
	member_note_head(member, agent);
}

void member_stop(struct member *member, const struct error *cause)
{
	if (member->obstacle.status == STATUS_OK || strcmp(member->obstacle.text, cause->text) != 0)
		log_event(EVENT_SHARE_STOPPED, "the share %s has stopped on this host: %s",
			  member->name, cause->text);
	member->obstacle = *cause;
}

void member_note_namesake(struct member *member, const struct agent *agent)
{
	uint64_t now_ms = state_now_ms(agent->state);

	if (now_ms >= member->namesake_ms)
		log_event(EVENT_SHARE_CHANGED, "the share %s: " NAMESAKE, member->name);
	member->namesake_ms = now_ms + SHARE_USUAL_EXPIRE_SECONDS * UINT64_C(1000);
}

void share_explain_freeze(const struct share *share, struct error *error)
{
	static const char *const causes[FREEZE_KINDS] = {
		[FROZEN_MISSING] = "etcd no longer has it, or mbshare was given the wrong etcd or "
				   "prefix; check that first",
		[FROZEN_OLDER] = "etcd has gone back to before this host's position",
		[FROZEN_FORKED] = "etcd has a history that differs from this host's",
	};
	CLEANUP(buffer_deinit) struct buffer path = { 0 };

	text_append_shell_word(&path, share->path);
	if (share->freeze == FROZEN_REPLACED)
		error_format(
			error, STATUS_UNAVAILABLE,
			"it has been created anew. If that was meant, run `mbctl share join %s "
			"--replace --key-file FILE`, which makes a backup and then drops this "
			"host's "
			"data. If not, `mbctl share create %s %s --replace --force --key-file "
			"FILE` "
			"here puts this host's data back",
			share->name, share->name, buffer_string(&path));
	else
		error_format(
			error, STATUS_UNAVAILABLE,
			"%s. On the host with the highest position (here it is %" PRIu64
			"), run `mbctl share create %s %s --replace --key-file FILE`, and have the "
			"others join again",
			causes[share->freeze], share->position.sequence, share->name,
			buffer_string(&path));
}

static bool is_silent(const struct member *member, const struct agent *agent)
{
	return agent->session && member->requests == 0 &&
	       state_now_ms(agent->state) >=
		       MAX(member->heard_ms, agent->since_ms) + most_silence_ms;
}

static void explain_joining(const struct member *member, const struct agent *agent,
			    struct error *problem)
{
	const struct declared_share *declared =
		declared_shares_find(&agent->state->config.shares, member->name);

	if (!declared)
		error_format(
			problem, STATUS_UNAVAILABLE,
			"state/ no longer has it; run `mbctl share join %s --key-file FILE`, or "
			"`mbctl share leave %s` to make its keys this host's own",
			member->name, member->name);
	else if (declared->keys.bundle.size == 0)
		error_format(problem, STATUS_UNAVAILABLE, "its key cannot be read: %s",
			     declared->keys.failure.text);
	else if (!agent->session)
		error_format(problem, STATUS_UNAVAILABLE, AGENT_IS_AWAY);
	else if (member->outage.status != STATUS_OK)
		*problem = member->outage;
	else if (member->obstacle.status != STATUS_OK)
		*problem = member->obstacle;
	else
		error_format(problem, STATUS_UNAVAILABLE, "it has yet to be fetched from etcd");
}

struct share_health member_health(const struct member *member, const struct share *share,
				  const struct agent *agent)
{
	uint64_t sequence = share->position.sequence;
	bool is_settled = state_now_ms(agent->state) >= agent->since_ms + grace_ms;
	struct share_health health = {
		.state = SHARE_OFFLINE,
		.needs_attention = true,
		.lag = member->known_sequence > sequence ? member->known_sequence - sequence : 0,
	};

	if (!share_is_joined(share)) {
		health.state = SHARE_JOINING;
		explain_joining(member, agent, &health.problem);
	} else if (share->freeze) {
		health.state = SHARE_FROZEN;
		share_explain_freeze(share, &health.problem);
	} else if (member->obstacle.status != STATUS_OK) {
		health.state = SHARE_STOPPED;
		health.problem = member->obstacle;
	} else if (is_silent(member, agent)) {
		error_format(&health.problem, STATUS_UNAVAILABLE,
			     "mbshare is running on this host, but has gone silent; restart it");
	} else if (agent->session && member->outage.status != STATUS_OK) {
		health.problem = member->outage;
	} else if (!agent->session || member->compared_ms < agent->since_ms || share->is_stale) {
		health.needs_attention = is_settled;
		error_format(&health.problem, STATUS_UNAVAILABLE, "%s",
			     agent->session ? "it has yet to be compared with etcd"
					    : AGENT_IS_AWAY);
	} else {
		health.state = SHARE_FOLLOWING;
		health.problem = member->warning;
		if (state_now_ms(agent->state) < member->namesake_ms)
			error_format(&health.problem, STATUS_UNAVAILABLE, NAMESAKE);
		health.needs_attention = *health.problem.text;
	}
	return health;
}
