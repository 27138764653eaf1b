/* Who may do what, where. Rules only grant. Each holds for a subtree, or for one key. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

enum right {
	RIGHT_READ = 1,
	RIGHT_WRITE = 2,
	RIGHT_SECRETS = 4,
	RIGHTS_ALL = 7,
	RIGHT_PROPOSE = 8, /* only in a rule: see access_for_drafts */
};

struct credentials {
	uid_t user;
	gid_t *groups; /* the primary one and the supplementary ones */
	size_t group_count;
	bool administrator; /* root or the daemon's own user */
	uid_t login;	    /* who logged in and became `user`; else the same */
};

struct access_rule {
	const char *path;
	const uid_t *users;
	size_t user_count;
	const gid_t *groups;
	size_t group_count;
	unsigned rights;
	bool is_one_key;
};

struct requester {
	const struct access *access;
	const struct credentials *credentials;
	const char *name;
};

/* Immutable once shared; references are safe on any thread. */
struct access;

struct access *access_new(void);
void access_add(struct access *access, const struct access_rule *rule); /* copies it */
struct access *access_ref(const struct access *access);
void access_unref(struct access *access);

/* The rules by which a draft is planned: `propose` counts as `write`. They last as `access` does.
 */
const struct access *access_for_drafts(const struct access *access);

bool access_has_rules(const struct access *access);

/* Whether the peer may connect at all: an administrator, or named by some rule. */
bool access_admits(const struct access *access, const struct credentials *peer);
unsigned access_rights(const struct access *access, const struct credentials *peer,
		       const char *path);

/* The same for the key and all that is or may be below it. */
unsigned access_subtree_rights(const struct access *access, const struct credentials *peer,
			       const char *path);

/* Whether the peer has this right at the key, or at some key below it. */
bool access_reaches_into(const struct access *access, const struct credentials *peer,
			 const char *path, enum right right);

/* Steps through the rules that name the peer. `*index` starts as 0. NULL at the end. */
const struct access_rule *access_next_rule(const struct access *access,
					   const struct credentials *peer, size_t *index);
