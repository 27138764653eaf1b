/* One key: its values and its children. tree.h works on whole paths. */
#pragma once

#include "daemon/model/tree/children.h"

struct key *key_new(struct span name); /* a root's name is empty */
void key_release(struct key **key);    /* for CLEANUP */

/* A key with the same values and children under another name. */
struct key *key_copy(const struct key *key, struct span name);

static inline bool key_has_content(const struct key *key)
{
	return key && (key->value_count > 0 || key->children);
}

const struct key *key_child(const struct key *key, struct span name);
size_t key_child_count(const struct key *key);
const struct value *key_property(const struct key *key, uint32_t id);
const struct value *key_slot(const struct key *key, const struct value *like);
/* The index of the first value that does not sort before `like`. */
size_t key_slot_index(const struct key *key, const struct value *like);
bool key_same_values(const struct key *a, const struct key *b);

/* These change a key that no other tree holds: a new one, or one from key_own or tree_edit. */
struct key *key_own(struct key **key);
void key_set(struct key *key, const struct value *value);
bool key_unset(struct key *key, const struct value *like);
void key_adopt_values(struct key *key, struct value *const *sorted, size_t count); /* and refs */
void key_share_values(struct key *key, const struct key *source);
void key_put_child(struct key *key, struct key *child);	       /* takes the reference; replaces */
struct key *key_edit_child(struct key *key, struct span name); /* NULL if there is none */
bool key_remove_child(struct key *key, struct span name);
void key_remove_children(struct key *key);
