/*
 * A stored change is a change set that is kept for later: a draft, a trial or a rollout's step. A
 * snapshot lists them, and a transaction can add and end some while it changes the tree. So both
 * reach the journal, and a share's log, in one record.
 */
#pragma once

#include "daemon/model/change/access.h"
#include "daemon/model/change/author.h"
#include "daemon/model/change/share.h"
#include "daemon/model/schema/schema.h"

/* The journal stores these numbers. */
enum stored_kind {
	STORED_DRAFT,
	STORED_ROLLOUT, /* it has no changes, but a step */
	STORED_TRIAL,	/* see trial.h. A change that is `implied` has set what was there */
	/*
	 * Only in a transaction, with the id of a trial. A change that is `implied` takes its slot
	 * off that trial, and any other counts as made just before the trial's own.
	 */
	STORED_AMENDMENT,
	STORED_KINDS,
};

/* How far a rollout has come. */
struct rollout_step {
	uint64_t rollout, draft; /* their ids */
	uint64_t serial;	 /* counts the steps */
	uint64_t bake_ms;
	uint64_t wave, waves;	     /* the first is 0 until one is released */
	char last[SHARE_NAME_BYTES]; /* of the members that are released, in the order of names */
};

static inline bool rollout_step_reaches(const struct rollout_step *step, const char *member)
{
	return step->wave > 0 && strcmp(member, step->last) <= 0;
}

/* Immutable once a list has it. */
struct stored_change {
	atomic_uint references;
	uint64_t id; /* random, and the same on every host */
	enum stored_kind kind;
	char name[NAME_BYTES];
	char share[SHARE_NAME_BYTES]; /* that it was stored in, or empty: see stored_home */
	uint64_t time;		      /* by its author's clock */
	uint64_t seconds;	      /* that it lasts */
	uint64_t rank;		      /* of a trial: higher than that of any before it */

	struct author author;
	enum route route;
	char *message;		/* or NULL */
	struct changes changes; /* with the old values, by which a conflict shows */
	char *path;		/* the deepest key that has them all at or below it */
	struct key *confirmed;	/* as in a transaction */
	struct rollout_step step;

	/*
	 * The global definitions that say what its ids meant, on whichever host. If it changes the
	 * global schema, they are all of that, and `schema` is the new one. Otherwise that is NULL.
	 */
	struct schema *definitions, *schema;
};

struct stored_change *stored_change_new(void);
void stored_change_find_path(struct stored_change *stored); /* once it has its changes */
struct stored_change *stored_change_ref(const struct stored_change *stored);
void stored_change_unref(struct stored_change *stored);	   /* takes NULL */
void stored_change_release(struct stored_change **stored); /* for CLEANUP */
void stored_change_discard(void *stored); /* the same, for a worker to run on a large one */

/* A copy whose secrets `to` seals. Those that `from` cannot open stay as they are. */
struct stored_change *stored_change_reseal(const struct stored_change *stored,
					   const struct keyring *from, const struct keyring *to);

/* One of its values, or NULL, with the id that its name has in `mine`. NULL if it has none. */
struct value *stored_value_in(const struct stored_change *stored, const struct schema *mine,
			      const struct value *value);
/* The definition that one of its global values had, or NULL. */
const struct property *stored_property(const struct stored_change *stored,
				       const struct value *value);

uint64_t stored_change_bytes(const struct stored_change *stored);
const char *stored_kind_name(enum stored_kind kind);

/* The topmost keys that it changes. The caller frees the array, and the paths are the change's. */
const char **stored_change_locks(const struct stored_change *stored, size_t *count);

/* A key of its changes at which the user lacks the right, or NULL. */
const char *stored_find_denied(const struct stored_change *stored, const struct access *access,
			       const struct credentials *user, enum right right);

/* The share whose log it belongs to. NULL if it is this host's own, as it is after leaving. */
const struct share *stored_home(const struct stored_change *stored, const struct shares *shares);
bool stored_is_in(const struct stored_change *stored, const struct share *share);

#define STORED_NAME_RULE \
	"1 to 63 letters, digits, dots, dashes, underscores and slashes, and starts with a " \
	"letter or a digit"
bool stored_name_is_valid(struct span name);

struct stored_id_text {
	char text[17];
};

struct stored_id_text stored_id_text(uint64_t id);

/* A stored change as one host has it. */
struct stored_item {
	struct stored_change *change;
	uint64_t number, arrival;    /* the change number and the time at which it came here */
	char host[SHARE_NAME_BYTES]; /* where a shared one was made, or empty */
	struct key *dependents; /* NULL, or marks of the results that a trial has changed here */
};

/* Each host counts from the arrival, so no two clocks are compared. */
uint64_t stored_deadline(const struct stored_item *item);

/* In the order of their ids. NULL is the empty list. It changes only while nobody shares it. */
struct stored_list {
	atomic_uint references;
	size_t count;
	size_t counts[STORED_KINDS];
	uint64_t bytes, draft_bytes;
	struct key *on_trial; /* see trials_at */
	struct stored_item *items;
};

#define EACH_STORED(item, list) \
	for (const struct stored_item *item = (list) ? (list)->items : NULL; \
	     item && item < (list)->items + (list)->count; item++)

static inline size_t stored_list_count(const struct stored_list *list, enum stored_kind kind)
{
	return list ? list->counts[kind] : 0;
}

#define EACH_TRIAL(item, list) \
	EACH_STORED(item, list) \
	if (item->change->kind != STORED_TRIAL) \
		continue; \
	else

/*
 * NULL unless a trial has a change at or below the path. This is a key of a persistent tree, and so
 * is another as soon as any of those trials is. Its `changed` counts those at the key itself.
 */
const struct key *trials_at(const struct stored_list *list, const char *path);

/* Moves the arrival of each trial by that step, but to no later than `latest`. */
void trials_shift(struct stored_list **list, int64_t step, uint64_t latest);

struct stored_list *stored_list_ref(const struct stored_list *list);
void stored_list_release(struct stored_list **list);
const struct stored_item *stored_list_find(const struct stored_list *list, uint64_t id);
void stored_list_put(struct stored_list **list, struct stored_item item); /* adds a reference */
void stored_list_remove(struct stored_list **list, uint64_t id);

#define STORED_IS_GONE "the draft has been committed or dropped meanwhile"

/* The journal stores these numbers. */
enum trial_step {
	TRIAL_NONE,
	TRIAL_BEGINS,
	TRIAL_UNDOES,
	TRIAL_CONFIRMS,
	TRIAL_KEEPS, /* it only writes values of it that are there already */
};

struct trial_note {
	enum trial_step step;
	uint64_t id;
	uint64_t number; /* of the change that began it on this host, unless this is that change */
	uint64_t seconds;
	char *path;
};

/* What a transaction does to the list. All zeroes is nothing. */
struct stored_edits {
	struct stored_list *added;
	uint64_t *ended;
	size_t ended_count;
	char *draft, *proposer; /* for the log, if it commits a draft; else NULL */
	struct trial_note trial;
};

void stored_edits_end(struct stored_edits *edits, uint64_t id);
void stored_edits_name(struct stored_edits *edits, const char *draft, const char *proposer);
void stored_edits_note_trial(struct stored_edits *edits,
			     const struct trial_note *note); /* copies */
void stored_edits_deinit(struct stored_edits *edits);

static inline bool stored_edits_exist(const struct stored_edits *edits)
{
	return edits->added || edits->ended_count > 0;
}

/* `arrival` has no change, but the rest for those that are new to the list. */
void stored_edits_apply(const struct stored_edits *edits, struct stored_list **list,
			struct stored_item arrival);

/* A name is taken by one of the same kind and home. False, with the error, if `list` has such. */
bool stored_name_is_free(const struct stored_change *stored, const struct stored_list *list,
			 const struct shares *shares, struct error *error);

/*
 * Whether what they end is there, their names are free, and one share at most can take them with
 * these changes. `*home` is that share, or NULL.
 */
bool stored_edits_admit(const struct stored_edits *edits, const struct changes *changes,
			const struct stored_list *list, const struct shares *shares,
			const struct share **home, struct error *error);
