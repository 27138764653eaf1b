/* Gives each part its turn. Their many deadlines are looked at each tick while anything waits. */
#include "daemon/server/share/sharing.h"

#include "daemon/server/state.h"

static const uint64_t tick_ms = 100;

void sharing_init(struct sharing *sharing, struct state *state, struct commit_path *path)
{
	sharing->agent = (struct agent){ .state = state, .changed = &sharing->changed };
	agent_init(&sharing->agent);
	sharing->locks = (struct share_locks){ .state = state, .changed = &sharing->changed };
	list_init(&sharing->locks.queue);
	list_init(&sharing->members);
	sharing->etcd = (struct etcd_stage){ .state = state,
					     .agent = &sharing->agent,
					     .locks = &sharing->locks,
					     .members = &sharing->members };
	etcd_stage_init(&sharing->etcd, path);
	sharing->declarer = (struct declarer){
		.state = state, .path = path, .agent = &sharing->agent, .locks = &sharing->locks
	};
}

void sharing_deinit(struct sharing *sharing)
{
	members_deinit(&sharing->members);
}

static bool take_step(struct sharing *sharing)
{
	if (share_locks_turn(&sharing->locks))
		return true;

	bool is_waiting = !list_empty(&sharing->agent.jobs);

	sharing->etcd.wake_ns = 0;
	LIST_EACH (link, &sharing->members) {
		struct member *member = CONTAINER_OF(link, struct member, link);

		if (etcd_stage_turn(&sharing->etcd, member))
			return true;
		is_waiting |= !list_empty(&member->writes);
	}
	if (agent_turn(&sharing->agent))
		return true;
	if (is_waiting && !sharing->tick_ms)
		sharing->tick_ms = state_now_ms(sharing->etcd.state) + tick_ms;
	sharing->changed = false;
	return false;
}

bool sharing_turn(struct sharing *sharing)
{
	struct state *state = sharing->etcd.state;

	if (sharing->tick_ms && state_now_ms(state) >= sharing->tick_ms) {
		sharing->tick_ms = 0;
		sharing->changed = true;
	}
	if (sharing->etcd.wake_ns && state->clock_ns() >= sharing->etcd.wake_ns)
		sharing->changed = true;
	if (sharing->changed && take_step(sharing))
		return true;
	state_wake_at_ms(state, sharing->tick_ms);
	state_wake_at_ns(state, sharing->etcd.wake_ns);
	declarer_turn(&sharing->declarer);
	return false;
}

struct share_health sharing_health(struct sharing *sharing, const struct share *share)
{
	return member_health(member_named(&sharing->members, share->name), share, &sharing->agent);
}
