/*
 * A share is a subtree that other hosts have too. A snapshot lists this host's shares, and a
 * transaction that concerns one carries its next state. So a share's position and its values reach
 * the journal in one record, and cannot part in a crash.
 */
#pragma once

#include "daemon/base/error.h"
#include "daemon/model/change/change.h"
#include "protocol/share.h"

struct keyring;

/* How etcd's history stands to ours. The journal stores these numbers. */
enum share_freeze {
	NOT_FROZEN,
	FROZEN_MISSING,
	FROZEN_OLDER,
	FROZEN_FORKED,
	FROZEN_REPLACED,
	FREEZE_KINDS,
};

/* Until it is joined, a share has no key, and its path takes no write. */
enum share_standing {
	SHARE_JOINED,
	SHARE_DECLARED, /* in metabased.yaml, and gone as soon as it no longer is */
	SHARE_LOST,	/* it was joined, and what state/ had of it is gone */
	SHARE_STANDINGS,
};

/* Immutable once a transaction has it. */
struct share {
	atomic_uint references;
	char name[SHARE_NAME_BYTES];
	struct share_position position;
	struct value *key; /* sealed, like any secret */
	enum share_standing standing;
	enum share_freeze freeze;
	bool is_read_only;
	bool is_stale; /* the journal was damaged, so the values may not be those of the position */
	bool has_left; /* in a transaction, which takes it off the list */
	char path[];
};

/* A share like `model`, which may be on the stack. */
struct share *share_new(const struct share *model, const char *path);
struct share *share_copy(const struct share *share);
struct share *share_ref(const struct share *share); /* these take NULL */
void share_unref(struct share *share);
void share_release(struct share **share); /* for CLEANUP */

static inline bool share_is_joined(const struct share *share)
{
	return share->standing == SHARE_JOINED;
}

/* Immutable. NULL is the empty list, so that a host without shares pays one test. */
struct shares {
	atomic_uint references;
	size_t count;
	struct share *items[];
};

static inline const struct share *shares_at(const struct shares *shares, size_t index)
{
	return shares && index < shares->count ? shares->items[index] : NULL;
}

#define EACH_SHARE(each, list) \
	for (size_t each##_index = 0, each##_once = 1; each##_once; each##_once = 0) \
		for (const struct share *each; (each = shares_at((list), each##_index++));)

struct shares *shares_ref(const struct shares *shares);
void shares_unref(struct shares *shares);

/* Replaces the list by one with the share added, replaced or removed. */
void shares_update(struct shares **shares, const struct share *share);

const struct share *shares_find(const struct shares *shares, struct span name);
const struct share *shares_containing(const struct shares *shares, const char *path);
/* One at, above or below the path. */
const struct share *shares_near(const struct shares *shares, const char *path);

bool shares_have_room(const struct shares *shares, const char *path); /* for one more */

/*
 * What one of the shares has to become next, for the list to follow the declared ones; or NULL. A
 * declaration that is at odds with a joined share is passed over.
 */
struct share *shares_next_declared(const struct shares *shares, const struct shares *declared,
				   const struct keyring *keyring);

/* Is false, with the error for a write to a share that is not joined. */
bool share_refuse_unjoined(const struct share *share, struct error *error);

/* Whether other hosts have to learn of a change in a share. VOLATILE values stay local. */
bool change_travels(const struct change *change);

/* What a change set has to do with shares. */
struct share_reach {
	const struct share *share; /* the one that has to be sent it, or NULL */
	bool sets_volatile;	   /* in any share */
};

/* False, with the cause, for changes that no share can take as one transaction. */
bool shares_admit(const struct shares *shares, const struct changes *changes, bool changes_schema,
		  struct share_reach *reach, struct error *error);

/*
 * The shares that a writer has set values in, whether or not that changed them here. A value that
 * seems to be there already may have been replaced on another host. All zeroes is none.
 */
struct written_shares {
	struct share *share, *other; /* a second is enough to refuse the transaction */
	struct key *on_trial;	     /* NULL, or those values of any key that may be on trial */
};

void written_shares_add(struct written_shares *written, const struct share *share); /* takes NULL */
void written_add_value(struct written_shares *written, const char *path, const struct value *value);
void written_shares_add_all(struct written_shares *written, const struct written_shares *more);
void written_shares_deinit(struct written_shares *written);
/* False, with the cause, if etcd would have to be asked about two shares at once. */
bool written_shares_admit(const struct written_shares *written, const struct share_reach *reach,
			  struct error *error);

/* Makes the share in `*root` what it is in `source`. False if it was so already. */
bool share_take_from(const struct share *share, struct key **root, const struct key *source);
