/* Gives each part its turn. They have many deadlines, so one timer ticks while anything waits. */
#include "daemon/server/share/sharing.h"

#include "daemon/server/state.h"

static const uint64_t tick_ms = 100;

void sharing_init(struct sharing *sharing, struct committer *committer)
{
	sharing->committer = committer;
	sharing->agent = (struct agent){ .state = committer->state, .changed = &sharing->changed };
	agent_init(&sharing->agent);
	sharing->locks =
		(struct share_locks){ .state = committer->state, .changed = &sharing->changed };
	list_init(&sharing->locks.queue);
	list_init(&sharing->members);
	sharing->gate = (struct share_gate){ .committer = committer,
					     .agent = &sharing->agent,
					     .locks = &sharing->locks,
					     .members = &sharing->members };
	share_gate_init(&sharing->gate);
	uv_timer_init(committer->state->loop, &sharing->timer);
}

void sharing_deinit(struct sharing *sharing)
{
	members_deinit(&sharing->members);
}

static void on_tick(uv_timer_t *timer)
{
	CONTAINER_OF(timer, struct sharing, timer)->changed = true;
}

bool sharing_turn(struct sharing *sharing)
{
	if (!sharing->changed)
		return false;
	if (share_locks_turn(&sharing->locks))
		return true;

	bool is_waiting = !list_empty(&sharing->agent.jobs);

	LIST_EACH (link, &sharing->members) {
		struct member *member = CONTAINER_OF(link, struct member, link);

		if (share_gate_turn(&sharing->gate, member))
			return true;
		is_waiting |= !list_empty(&member->offers);
	}
	if (agent_turn(&sharing->agent))
		return true;
	if (is_waiting && !uv_is_active((uv_handle_t *)&sharing->timer))
		uv_timer_start(&sharing->timer, on_tick, tick_ms, 0);
	sharing->changed = false;
	return false;
}

struct share_health sharing_health(struct sharing *sharing, const struct share *share)
{
	return member_health(member_named(&sharing->members, share->name), share, &sharing->agent);
}
