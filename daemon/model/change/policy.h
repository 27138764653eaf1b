/* What admission is asked about: a change, who asks for it, and where its values come from. */
#pragma once

#include "daemon/base/problem.h"
#include "daemon/model/change/access.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/model/secret/secret.h"

/* Where the new values come from, which decides what text may be kept without being understood. */
enum origin {
	ORIGIN_REQUEST, /* a client named each property, or copied from the tree */
	ORIGIN_EDIT,	/* someone changed or wrote a part of a file */
	ORIGIN_FILE,	/* a whole file, which IIS may have written */
	ORIGIN_PAST,	/* this metabase had them before */
	ORIGIN_HOST,	/* another host has admitted them already */
};

struct policy {
	const struct limits *limits;
	const struct keyring *keyring;	   /* NULL leaves what secrets hold unchecked */
	const struct requester *requester; /* NULL for the daemon itself */
	enum origin origin;
	bool force;
};

struct admission {
	const struct snapshot *before;
	const struct changes *changes;
	const struct schema *schema; /* the new one, or NULL */
	const struct key *after;
	/* In place of `after`, for one value: the keys down to it, with any writes under way. */
	const struct lineage *lineage;
	const struct written_shares *written; /* or NULL */
	uint64_t tree_bytes;		      /* before, as limits.file_bytes counts them */
	struct policy policy;

	/*
	 * Gets the results that would change. On the loop it is NULL, which leaves references and
	 * required values to the commit. `shares` is for their rule alone, if `before` has none.
	 */
	struct changes *results;
	const struct shares *shares;

	/*
	 * NULL, or learns what each problem is due to, and gives the number of that operation.
	 * `cause` is NULL for the whole, or for a value that was left alone. `definition` is NULL
	 * unless the value's definition changes too.
	 */
	size_t (*blame)(void *context, const struct change *cause, const struct change *definition,
			enum severity severity);
	void *context;
};
