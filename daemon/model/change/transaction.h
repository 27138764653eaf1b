/* A change set with who made it, when and how: one entry of the journal and of the log. */
#pragma once

#include "daemon/model/change/stored_change.h"

/* A point in the log: just after a change, or at a time. */
struct moment {
	bool is_time;
	uint64_t value;
};

struct version {
	uint64_t major, minor;
};

/* Enough to finish a hand edit after a crash, so that it is never applied a second time. */
struct edit_note {
	uint64_t serial;	/* 0 where the transaction is no hand edit */
	struct version version; /* the version that it makes ... */
	struct changes applied; /* ... by these changes to the one before */
	/*
	 * A file that lacks an earlier edit may mean to undo it or not, and the daemon guesses.
	 * Undoing these changes gives what the other guess would have.
	 */
	struct changes reading;
	uint64_t file_hash; /* 0 for an error file. An adoption has one, but not for the journal */
	bool partial;
	uint64_t mark; /* of a shared part, for store/edits/sent_edits.c. Not journaled */
};

/* Immutable once it is in the journal. */
struct transaction {
	atomic_uint references;
	uint64_t number, time;
	enum route route;
	struct author author;
	char *message; /* or NULL */
	struct changes changes;
	struct changes results;	   /* of references, which follow from those: see results.h */
	struct changes copies;	   /* from where to where text was copied: see kinship.h */
	struct schema *schema;	   /* the new schema, or NULL */
	struct schema *old_schema; /* that it replaced. A journal before version 3 lacks it */
	struct stored_edits stored;
	struct edit_note edit;
	struct key *confirmed; /* what a folder found as it has it (applied.h), or NULL */

	struct share *share;	/* what a share is after it, or NULL */
	char *host;		/* where a shared transaction was made, or NULL, ... */
	enum route route_there; /* ... and how */
	uint64_t new_share_key; /* the id of the key that it changes its share to, or 0. Not
				   journaled */
};

struct transaction *transaction_new(enum route route, const struct author *author,
				    const char *message);
struct transaction *transaction_ref(const struct transaction *transaction);
void transaction_unref(struct transaction *transaction);
void transaction_release(struct transaction **transaction); /* for CLEANUP */

/* Gives it its place in the journal. `*schema` is the one before it, and becomes the one after. */
void transaction_stamp(struct transaction *transaction, uint64_t number, uint64_t time,
		       const struct schema **schema);

static inline bool transaction_is_after(const struct transaction *transaction, struct moment moment)
{
	return (moment.is_time ? transaction->time : transaction->number) > moment.value;
}

/* One that changes nothing, and only has a note for the journal, repeats the number before it. */
bool transaction_changes_anything(const struct transaction *transaction);
bool transaction_has_note(const struct transaction *transaction);

/* About what it takes to hold its changes, and those that it stores. */
uint64_t transaction_bytes(const struct transaction *transaction);

/* Its route on the host where it was made. */
enum route transaction_origin(const struct transaction *transaction);

/* Whether it may change which shares this host has, as MetaBase.xml names them. */
bool transaction_changes_membership(const struct transaction *transaction);

/* Whether MetaBase.xml has to be written for it. */
bool transaction_reaches_file(const struct transaction *transaction);

/* It holds a reference to each. All zeroes is none. */
struct transaction_list {
	struct transaction **items;
	size_t count;
};

void transaction_list_add(struct transaction_list *list, const struct transaction *transaction);
void transaction_list_deinit(struct transaction_list *list);

const char *route_name(enum route route);
