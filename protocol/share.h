/*
 * What the daemon and the agent both know of a share's records. The daemon makes and checks them;
 * the agent reads only the position at the start of each, and moves them in bundles.
 */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>

enum {
	MOST_SHARES = 64,      /* of one host */
	SHARE_NAME_BYTES = 64, /* of a share or a host, with its NUL */
	SHARE_LEAST_KEY_BYTES = 32,
	SHARE_MOST_KEY_BYTES = 4096,
	SHARE_ID_BYTES = 16,
	SHARE_HASH_BYTES = 32,
	SHARE_POSITION_BYTES = 8 + SHARE_ID_BYTES + 8 + 8 + SHARE_HASH_BYTES,
	SHARE_TAG_BYTES = 16,
	SHARE_HEAD_BYTES = SHARE_POSITION_BYTES + SHARE_TAG_BYTES,
	SHARE_PLACE_BYTES =
		SHARE_HEAD_BYTES + SHARE_HASH_BYTES, /* all of an entry that depends on its place */

	SHARE_MOST_GROUP_BYTES = 512 * 1024, /* a larger entry goes alone, in pieces */
	SHARE_MOST_GROUPED = 100,	     /* entries in one commit; etcd takes 128 operations */
	SHARE_INLINE_BYTES = 256 * 1024,     /* a larger bundle goes through the transfer buffer */
	SHARE_SAMPLE_BYTES = 256,	     /* of such a bundle, which a job has all the same */
	SHARE_USUAL_EXPIRE_SECONDS = 300,    /* of a report that its host does not renew */
	SHARE_MOST_SMALL_JOB_MS = 8000, /* that the agent may spend on a request to etcd, ... */
	SHARE_BYTES_PER_MS = 1024,	/* ... plus its size at this rate */
};

/* A place in one history. The hash covers every entry up to there. */
struct share_position {
	unsigned char id[SHARE_ID_BYTES]; /* random, and new whenever the share is created */
	uint64_t sequence;
	uint64_t bytes; /* of all those entries */
	unsigned char hash[SHARE_HASH_BYTES];
};

enum position_form {
	POSITION_WHOLE,
	POSITION_DAMAGED,
	POSITION_NEWER, /* a later release wrote it */
};

/* A head is a position and a tag that authenticates it. Entries and snapshots begin with theirs. */
enum position_form share_position_read(struct span record, struct share_position *position);
void share_position_write(const struct share_position *position, struct buffer *out);

static inline bool share_same_id(const struct share_position *a, const struct share_position *b)
{
	return memcmp(a->id, b->id, SHARE_ID_BYTES) == 0;
}

static inline bool share_same_position(const struct share_position *a,
				       const struct share_position *b)
{
	return share_same_id(a, b) && a->sequence == b->sequence &&
	       memcmp(a->hash, b->hash, SHARE_HASH_BYTES) == 0;
}

/* Shares and hosts are named in etcd's keys. */
bool share_name_is_valid(struct span name);
#define SHARE_NAME_RULE "1 to 63 letters, digits, dots, hyphens and underscores"

/* The key that a key file holds. False if it is too short or too long. */
bool share_key_parse(struct span bytes, struct buffer *key);
#define SHARE_KEY_SIZE_FAULT "a share's key has %d to %d bytes, and this one has %zu"

/* A bundle is a row of records, each after its size. */
void bundle_begin_record(struct buffer *bundle, size_t size);
void bundle_add(struct buffer *bundle, struct span record);
/* Takes the first record off. False at the end, and where the rest is cut short. */
bool bundle_next(struct span *bundle, struct span *record);

enum share_state {
	SHARE_FOLLOWING,
	SHARE_OFFLINE, /* without its agent, or etcd */
	SHARE_STOPPED, /* at something that it cannot apply */
	SHARE_FROZEN,
	SHARE_JOINING,
	SHARE_STATES,
};

const char *share_state_name(enum share_state state);

/* What stands in the place of a host's report where there is no key to make one with. */
#define REPORT_OF_STOPPED_AGENT "stopped"
#define REPORT_OF_LONE_AGENT "no daemon"
#define REPORT_OF_JOINING_HOST "joining"

/* What the agent says of a job. */
#define SHARE_VERDICTS(X) \
	X(DONE) \
	X(LOST)	       /* etcd has something else in its place, and did not take it */ \
	X(UNAVAILABLE) /* nothing was written */ \
	X(UNKNOWN)

enum share_verdict {
#define X(name) VERDICT_##name,
	SHARE_VERDICTS(X)
#undef X
	VERDICT_COUNT
};

const char *share_verdict_name(enum share_verdict verdict);
