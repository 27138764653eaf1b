/* Sets of slots: see trial.h. */
#pragma once

#include "daemon/model/change/stored_change.h"

/* One of a trial's changes, with the ids of `schema`. It owns its values. */
struct trial_change {
	struct change change;
	bool is_known; /* to that schema */
};

struct trial_change trial_change_at(const struct stored_change *trial, size_t index,
				    const struct schema *schema);
void trial_change_deinit(struct trial_change *mine);

/* A tree as a set of slots. All slots at and below a key that is deleted are in it too. */
void slots_add(struct key **slots, const struct change *change);
void slots_add_trial(struct key **slots, const struct stored_change *trial,
		     const struct schema *schema);
bool slots_have(const struct key *slots, const struct change *change);
bool slots_are_near(const struct key *slots, const char *path);

/* Whether some trial has the slot of that change. */
bool trials_hold(const struct stored_list *list, const struct schema *schema,
		 const struct change *change);

/* The `dependents` of a trial whose transaction has these results. NULL for none. */
struct key *trial_dependents(const struct changes *results);
