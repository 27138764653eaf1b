/* Waves are planned anew before each, so that none is empty because its members have left. */
#include "daemon/server/rollout/members.h"

#include "daemon/base/memory.h"

#include <stdio.h>

static int compare_name(const void *name, const void *member)
{
	return strcmp(name, ((const struct rollout_member *)member)->name);
}

struct rollout_member *members_find(const struct members *members, const char *name)
{
	return members->count > 0 ? bsearch(name, members->items, members->count,
					    sizeof(*members->items), compare_name)
				  : NULL;
}

struct rollout_member *members_add(struct members *members, const char *name)
{
	size_t place = members->count++;

	members->items = memory_extend(members->items, place, sizeof(*members->items));
	for (; place > 0 && compare_name(name, &members->items[place - 1]) < 0; place--)
		members->items[place] = members->items[place - 1];
	members->items[place] = (struct rollout_member){ .progress = PROGRESS_WAITING };
	snprintf(members->items[place].name, SHARE_NAME_BYTES, "%s", name);
	return &members->items[place];
}

void members_drop_unlisted(struct members *members)
{
	size_t kept = 0;

	for (size_t i = 0; i < members->count; i++)
		if (members->items[i].is_listed)
			members->items[kept++] = members->items[i];
	members->count = kept;
}

size_t members_count_unchanged(const struct members *members)
{
	size_t count = 0;

	for (size_t i = 0; i < members->count; i++)
		count += members->items[i].progress == PROGRESS_UNCHANGED;
	return count;
}

bool members_plan(struct members *members, const struct waves *waves, struct rollout_step *step)
{
	struct rollout_member *items = members->items;
	uint64_t present = step->wave;
	size_t at = 0, unchanged = members_count_unchanged(members);

	for (; at < members->count && rollout_step_reaches(step, items[at].name); at++)
		if (!items[at].wave || items[at].wave > present)
			items[at].wave = present;
	step->waves = present;
	for (size_t i = 0; i < waves->count; i++) {
		size_t reach = unchanged + wave_reach(waves->sizes[i], members->count - unchanged);

		if (reach <= at)
			continue;
		step->waves++;
		while (at < reach)
			items[at++].wave = step->waves;
		if (step->wave == present)
			snprintf(step->last, sizeof(step->last), "%s", items[reach - 1].name);
		step->wave = present + 1;
	}
	while (at < members->count)
		items[at++].wave = 0;
	return step->wave > present;
}
