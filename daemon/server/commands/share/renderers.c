/*
 * Other hosts cannot refuse a change, so a report is how its writer learns that it broke something.
 * A renderer that has not tried the change yet has not failed either, and must not pass for well.
 */
#include "daemon/server/commands/share/renderers.h"

#include "daemon/server/commands/change/change_filter.h"
#include "daemon/server/commands/share/share_task.h"
#include "daemon/server/commit/feed.h"
#include "daemon/server/commit/guard.h"

#include <sys/param.h>

static struct renderer *renderer_near(const struct link *session, const struct share *share)
{
	struct renderer *renderer = &CONTAINER_OF(session, struct session, link)->renderer;

	return renderer->path && (path_below(share->path, renderer->path) ||
				  path_below(renderer->path, share->path))
		       ? renderer
		       : NULL;
}

void renderers_find_failure(const struct call *call, const struct share *share,
			    struct error *problem)
{
	LIST_EACH (link, &call->services->handles->sessions) {
		const struct renderer *renderer = renderer_near(link, share);

		if (renderer && renderer->last.failure)
			error_format(problem, STATUS_ERR, "%.200s does not follow %.200s: %s",
				     renderer->name, renderer->path, renderer->last.failure);
	}
}

static bool is_unchanged(void *number, const char *path, const struct key *key)
{
	(void)path;
	return key->changed <= *(const uint64_t *)number;
}

/* Whether its watch has had something to tell it since its last report. */
static bool has_news(struct call *call, struct renderer *renderer)
{
	CLEANUP(change_filter_deinit)
	struct change_filter filter = { renderer->path, true, .schema = call->snapshot->schema,
					.requester = call_requester(call) };
	const struct feed *feed = call->services->feed;
	const struct guard *guard = CONTAINER_OF(renderer, struct session, renderer)->guard;

	if (guard) /* which is told of less than a watch */
		return guard->changed_number > renderer->number;
	if (renderer->number < feed->floor) {
		const struct key *top = tree_find(call->snapshot->tree, renderer->path);

		return top ? !tree_walk(top, renderer->path, is_unchanged, &renderer->number)
			   : !renderer->last.failure;
	}
	for (size_t i = 0; i < feed->count; i++)
		if (feed_recent(feed, i)->number > renderer->number)
			change_filter_offer(&filter, feed_recent(feed, i));
	change_filter_drop_shadowed(&filter, call->snapshot->tree);
	for (size_t i = 0; i < filter.count; i++)
		if (!match_is_empty(&filter.matches[i]))
			return true;
	return false;
}

/*
 * Renderers count in change numbers, and other hosts in positions. One pair of the two is kept
 * until every renderer has passed it, so the result advances even if changes never cease.
 */
uint64_t renderers_position(struct call *call, const struct share *share)
{
	struct member *member = task_member(call);
	uint64_t now = call->snapshot->number, least = now;

	LIST_EACH (link, &call->services->handles->sessions) {
		struct renderer *renderer = renderer_near(link, share);

		if (!renderer || !renderer->has_number || renderer->number >= now)
			continue;
		renderer->is_busy = renderer->is_busy || has_news(call, renderer);
		if (!renderer->is_busy)
			renderer->number = now;
		least = MIN(least, renderer->number);
	}
	if (least >= member->awaited_number) {
		member->taken_up =
			least == now ? share->position.sequence : member->awaited_sequence;
		member->awaited_number = now;
		member->awaited_sequence = share->position.sequence;
	}
	return MIN(member->taken_up, share->position.sequence);
}
