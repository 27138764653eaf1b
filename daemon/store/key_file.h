/* state/key and the credential: where the keys for secrets come from, and how they are kept. */
#pragma once

#include "daemon/model/secret/secret.h"
#include "daemon/store/disk/files.h"

struct store;

/* The paths of systemd's credentials. Either may be NULL. */
struct key_credentials {
	const char *current, *previous;
};

/* Fills the store's keyring. What has to be written is left to store_flush. */
bool key_file_load(struct store *store, struct key_credentials credentials, bool repair,
		   struct error *error);
bool key_file_write(struct store *store, struct error *error);

enum key_file_state {
	KEY_FILE_OURS, /* or not needed, or the disk cannot say */
	KEY_FILE_MISSING,
	KEY_FILE_FOREIGN,
};

enum key_file_state key_file_examine(const struct store *store);

/* False, with LIMIT_EXCEEDED, if no key can be added. */
bool key_file_has_room(const struct keyring *keyring, struct error *error);

/* Makes a new key durable, and only then lets it seal. */
bool key_file_add_key(struct store *store, struct error *error);
