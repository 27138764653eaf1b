/*
 * The keys for secrets. Trees compare by sealed bytes, so all of memory is sealed by one key, the
 * working key, for as long as the daemon runs. Files are sealed by the newest key, and any key
 * opens.
 *
 * A new key therefore changes no value in memory. Whatever reads or writes a file converts between
 * the two (secret_from_file, secret_for_file), and nothing else has to know of several keys.
 */
#pragma once

#include "protocol/buffer.h"

#include <stdatomic.h>

enum {
	SECRET_KEY_BYTES = 32,
	KEYRING_MOST = 256,
};

/* Oldest first. It only grows, and a key is counted once it is whole, so readers need no lock. */
struct key_list {
	atomic_size_t count;
	unsigned char keys[KEYRING_MOST][SECRET_KEY_BYTES];
};

/* All zeroes is empty. A password's or a share's has the working key alone, and no list. */
struct keyring {
	unsigned char working[SECRET_KEY_BYTES];
	struct key_list *list;
};

/* The first becomes the working key. One thread may add while others read; there must be room. */
void keyring_add(struct keyring *keyring, const unsigned char *key);
void keyring_add_random(struct keyring *keyring);
void keyring_add_derived(struct keyring *keyring, struct span credential);

/* Only before anything has been sealed. */
void keyring_work_with_newest(struct keyring *keyring);
void keyring_wipe(struct keyring *keyring);

size_t keyring_count(const struct keyring *keyring); /* of the list; takes NULL */
const unsigned char *keyring_newest(const struct keyring *keyring);
bool keyring_has(const struct keyring *keyring, const unsigned char *key);
