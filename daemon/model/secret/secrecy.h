/* Today's definition decides what is a secret, also in what comes from the past. */
#pragma once

#include "daemon/base/problem.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/model/secret/known_secrets.h"
#include "daemon/model/secret/secret.h"

enum {
	ANY_AGE = 0 /* in place of a change number, for a value from a file */
};

/* Whether a value that the key had just after change `number` may be the text of a secret. */
bool secrecy_covers(const struct snapshot *today, const char *path, const struct value *value,
		    uint64_t number);
/* The same for whatever a reference found under that name at that path. */
bool secrecy_covers_source(const struct snapshot *today, const char *path, const char *name,
			   uint64_t number);

/* Seals all that secrecy_covers in an earlier state. `differences` lead to that from today. */
void secrecy_cover(struct snapshot *past, const struct snapshot *today,
		   const struct changes *differences, const struct keyring *keyring);

#define STAYS_SECRET "stays a secret, although it is none there; only --force makes a secret plain"

/* A definition from a file, made SECURE; or NULL if it is already, or is no secret today. */
struct value *secrecy_revise(const struct snapshot *today, const char *path,
			     const struct value *definition);

/*
 * Gives `today` a scope's definitions also where the file has moved that scope to, so that it takes
 * its secrets along. False if the file has moved none that may matter.
 */
bool secrecy_follow_moves(struct snapshot *today, const struct key *file);

/*
 * For a tree from an older file: makes each property that is a secret today one there too, and
 * seals its values. `warnings`, which may be NULL, gains one for each definition.
 */
void secrets_keep(struct key **root, const struct snapshot *today, const struct keyring *keyring,
		  struct problems *warnings);
