/* The keys that a host has for one share: the one in use, and those that it may change to. */
#pragma once

#include "daemon/model/change/share.h"
#include "daemon/model/secret/secret.h"

struct decoder;

enum {
	MOST_SPARE_KEYS = 8,
	MOST_RETIRED_KEYS = 16,
};

struct share_key {
	unsigned char bytes[SECRET_KEY_BYTES];
};

struct share_keys {
	/* Derived from `current`. */
	unsigned char boxes[SECRET_KEY_BYTES], heads[SECRET_KEY_BYTES];
	struct keyring secrets; /* under which SECURE values travel */

	struct share_key current;
	uint64_t since; /* the sequence number of the entry that changed to it, or 0 */
	struct share_key spare[MOST_SPARE_KEYS]; /* the one given last is last */
	size_t spare_count;
	struct share_key former; /* only to read the reports of hosts that have yet to change */
	bool has_former;
	uint64_t retired[MOST_RETIRED_KEYS]; /* ids of keys that are never taken again */
	size_t retired_count;
};

/* The share's key for the contents of a key file, sealed for `struct share`. */
struct value *share_key_seal(const struct keyring *keyring, struct span material);
bool share_keys_open(struct share_keys *keys, const struct share *share,
		     const struct keyring *keyring, struct error *error);
/* Makes them the keys of a share that no transaction has yet. */
void share_keys_store(const struct share_keys *keys, struct share *share,
		      const struct keyring *keyring);
void share_keys_wipe(struct share_keys *keys);

/* Names a key to other hosts, and tells nothing of it. Never 0. */
uint64_t share_key_id(const struct share_key *key);

/* Makes a key file's key the last spare one, unless it is in use. False if it is retired. */
bool share_keys_add(struct share_keys *keys, struct span material);
void share_keys_add_all(struct share_keys *keys, struct span bundle); /* but those */
const struct share_key *share_keys_find_spare(const struct share_keys *keys, uint64_t id);

/* The keys as they would be with that one in use, to try a record with. */
void share_keys_derive(struct share_keys *keys, const struct share_key *key);
/* For a host that finds the share under a spare key: the two change places. */
void share_keys_swap(struct share_keys *keys, size_t spare);

/* Changes to a spare key, and retires the present one and the spare ones given before it. */
bool share_keys_change(struct share_keys *keys, uint64_t id, uint64_t sequence);

/* For a history that takes the place of `old`'s. False if that has retired the key in use. */
bool share_keys_succeed(struct share_keys *keys, const struct share_keys *old);

/* What a snapshot tells of earlier keys, so that a host that joins later retires them too. */
void share_keys_encode_past(const struct share_keys *keys, struct buffer *out);
void share_keys_decode_past(struct share_keys *keys, struct decoder *decoder);
