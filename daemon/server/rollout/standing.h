/* How one member stands in a rollout. A host tells the others in its report. */
#pragma once

#include "daemon/model/change/share.h"
#include "daemon/store/journal/codec.h"

/* A report stores these numbers. A host has the least of its consumers'. */
enum progress {
	PROGRESS_FAILED,
	PROGRESS_WAITING, /* for its wave */
	PROGRESS_CHECKING,
	PROGRESS_BAKING,
	PROGRESS_WELL,	    /* and has said so after the whole bake */
	PROGRESS_UNCHANGED, /* it is well, but runs on what it had before, and so proves nothing */
	PROGRESS_KINDS,
};

const char *progress_name(enum progress progress);

/* A consumer, and the key by which is decided who may know of it. */
struct subject {
	char name[200]; /* empty for none */
	char path[512];
	bool reads_below, has_secrets;
};

/* Why a rollout ends with no commit. Its texts may hold any bytes. */
struct setback {
	char cause[768]; /* empty if there is none. It goes on from the subject's name, if any */
	bool is_stop;	 /* somebody asked for it */
	struct subject subject;
	char message[768]; /* the subject's own */
};

struct standing {
	uint64_t rollout, serial; /* of the step that it answers */
	uint64_t consumers;	  /* that the draft affects */
	enum progress progress;
	struct setback setback;
};

void standing_encode(struct buffer *out, const struct standing *standing);

/* Among those of a report. False if there is none for that rollout. */
bool standing_find(struct span encoded, uint64_t rollout, struct standing *standing);
