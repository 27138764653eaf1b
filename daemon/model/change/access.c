/* Works out what the access rules allow a user at a path. */
#include "daemon/model/change/access.h"

#include "daemon/base/memory.h"
#include "daemon/model/tree/path.h"

#include <stdatomic.h>

struct access {
	atomic_uint references;
	struct access_rule *rules; /* each owns what it points to */
	size_t count;
	struct access *for_drafts; /* NULL in that one */
};

static struct access *new_rules(struct access *for_drafts)
{
	struct access *access = NEW(struct access);

	atomic_init(&access->references, 1);
	access->for_drafts = for_drafts;
	return access;
}

struct access *access_new(void)
{
	return new_rules(new_rules(NULL));
}

const struct access *access_for_drafts(const struct access *access)
{
	return access->for_drafts;
}

static void *duplicate(const void *items, size_t size)
{
	return memory_string((struct span){ items, size });
}

void access_add(struct access *access, const struct access_rule *rule)
{
	struct access_rule copy = *rule;

	copy.path = memory_string(span_of(rule->path));
	copy.users = duplicate(rule->users, rule->user_count * sizeof(uid_t));
	copy.groups = duplicate(rule->groups, rule->group_count * sizeof(gid_t));
	if (copy.rights & (RIGHT_WRITE | RIGHT_PROPOSE))
		copy.rights |= RIGHT_READ;
	if (access->for_drafts)
		access_add(access->for_drafts, rule);
	else if (copy.rights & RIGHT_PROPOSE)
		copy.rights |= RIGHT_WRITE;
	access->rules = memory_extend(access->rules, access->count, sizeof(copy));
	access->rules[access->count++] = copy;
}

struct access *access_ref(const struct access *access)
{
	struct access *shared = (struct access *)access;

	if (shared)
		atomic_fetch_add_explicit(&shared->references, 1, memory_order_relaxed);
	return shared;
}

void access_unref(struct access *access)
{
	if (!access || atomic_fetch_sub_explicit(&access->references, 1, memory_order_acq_rel) > 1)
		return;
	for (size_t i = 0; i < access->count; i++) {
		free((void *)access->rules[i].path);
		free((void *)access->rules[i].users);
		free((void *)access->rules[i].groups);
	}
	free(access->rules);
	access_unref(access->for_drafts);
	free(access);
}

bool access_has_rules(const struct access *access)
{
	return access->count > 0;
}

static bool names_peer(const struct access_rule *rule, const struct credentials *peer)
{
	for (size_t i = 0; i < rule->user_count; i++)
		if (rule->users[i] == peer->user)
			return true;
	for (size_t i = 0; i < rule->group_count; i++)
		for (size_t j = 0; j < peer->group_count; j++)
			if (rule->groups[i] == peer->groups[j])
				return true;
	return false;
}

bool access_admits(const struct access *access, const struct credentials *peer)
{
	if (peer->administrator)
		return true;
	for (size_t i = 0; i < access->count; i++)
		if (names_peer(&access->rules[i], peer))
			return true;
	return false;
}

static unsigned find_rights(const struct access *access, const struct credentials *peer,
			    const char *path, bool for_subtree)
{
	unsigned rights = 0;

	if (peer->administrator)
		return RIGHTS_ALL;
	for (size_t i = 0; i < access->count; i++) {
		const struct access_rule *rule = &access->rules[i];

		if (!(rule->rights & ~rights) || !names_peer(rule, peer))
			continue;

		const char *below = path_below(rule->path, path);

		if (below && (!rule->is_one_key || (!for_subtree && path_depth(below) == 0)))
			rights |= rule->rights;
	}
	return rights;
}

unsigned access_rights(const struct access *access, const struct credentials *peer,
		       const char *path)
{
	return find_rights(access, peer, path, false);
}

unsigned access_subtree_rights(const struct access *access, const struct credentials *peer,
			       const char *path)
{
	return find_rights(access, peer, path, true);
}

bool access_reaches_into(const struct access *access, const struct credentials *peer,
			 const char *path, enum right right)
{
	size_t index = 0;

	if (access_rights(access, peer, path) & right)
		return true;
	for (const struct access_rule *rule; (rule = access_next_rule(access, peer, &index));)
		if ((rule->rights & right) && path_below(path, rule->path))
			return true;
	return false;
}

const struct access_rule *access_next_rule(const struct access *access,
					   const struct credentials *peer, size_t *index)
{
	while (*index < access->count)
		if (names_peer(&access->rules[(*index)++], peer))
			return &access->rules[*index - 1];
	return NULL;
}
