/* References as requests see them. */
#pragma once

#include "daemon/model/reference/resolve.h"
#include "daemon/server/commands/render.h"

enum {
	MOST_RESOLVING_ON_LOOP = 4000 /* of a resolver's work */
};

/* For the tree that the call's target is in, with the caller's rights. */
struct resolver call_resolver(struct call *call);

/*
 * If the record has a reference, puts its result at the end of the lineage in its place, and in
 * `*made`. Without a result the record stays as it is, and this is false with the call's error.
 */
bool record_resolve(struct call *call, struct resolver *resolver, const struct lineage *lineage,
		    struct record *record, struct value **made);

/* Renders a key's own value, with its result there if it is a reference. */
void render_own_record(struct call *call, struct record record);

/* Adds what the keys of a file's tree lack. In a file of only some keys, that is no error. */
void check_file_references(struct call *call, const struct key *root, struct problems *problems);
