/*
 * Works out the result of a reference at the key that is read. No result is kept in the tree, so
 * this serves memory, a working copy and any other snapshot alike. It suits any thread.
 */
#pragma once

#include "daemon/model/change/access.h"
#include "daemon/model/change/share.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/model/secret/keyring.h"

enum {
	REFERENCE_MOST_DEPTH = 32,     /* references that lead to each other */
	REFERENCE_MOST_LOOKUPS = 1000, /* for one result */
};

#define LACKS_REQUIRED "it is required, and has no value"
#define LEAVES_SHARE \
	"a reference in the share %s must stay within %s, since other hosts have nothing else"

/* What a key has of a property: its own value, or else what it inherits. */
struct watched_value {
	const struct key *key;
	size_t depth;
	uint32_t id;
};

struct resolver {
	const struct key *root;
	const struct schema *schema;
	const struct shares *shares;
	const struct keyring *keyring;
	const struct limits *limits;
	const struct requester *requester; /* NULL has every right */
	bool lists_sources;
	bool lists_lacks;		     /* and so goes on past a source that is missing */
	const struct watched_value *watched; /* or NULL */
	uint64_t work;			     /* look-ups and kibibytes, so far */
};

/* A source that is missing. */
struct lack {
	char *path, *name, *message;
};

/*
 * A result, or why there is none. The status of the failure is
 * - DATA_NOT_FOUND if the key is incomplete;
 * - ACCESS_DENIED if the requester may not read a source, of which it then tells nothing;
 * - SEALED if a source is a secret that cannot be opened.
 */
struct resolution {
	struct value *value; /* of a reference: plain, and SECURE if any part is */
	struct error *failure;
	bool lacks_secrets;	   /* the requester may not see a secret that is in it, ... */
	bool lacks_source_secrets; /* ... other than the reference itself */
	bool has_watched;	   /* it has looked up the value that the resolver watches for */
	struct buffer sources;	   /* each led by its source_kind, in the order of the look-ups */
	struct lack *lacks;	   /* each once */
	size_t lack_count;
};

enum source_kind {
	SOURCE_NAME = 'n',
	SOURCE_KEY = 'k',    /* a path that a reference names */
	SOURCE_SECRET = 's', /* the key that sets a secret */
};

void resolution_deinit(struct resolution *resolution);

/* Takes the next source off a list of sources. */
bool sources_next(struct span *rest, enum source_kind *kind, struct buffer *text);

/* `origin` is the index of the key that sets it. False if it has no result. */
bool reference_resolve(struct resolver *resolver, const struct lineage *lineage, size_t origin,
		       const struct value *reference, struct resolution *resolution);

/*
 * What a property of the scope is at a key: a result, a value as the tree has it, its default, or
 * nothing, which is a failure if it is required. Gives the reference that is in force, or NULL.
 */
const struct value *setting_resolve(struct resolver *resolver, const struct lineage *lineage,
				    uint32_t id, struct resolution *resolution);

/* Visits what a key lacks, and its other references without a result, until that gives false. */
typedef bool failure_visitor(void *context, const char *name, const struct resolution *failed);
bool key_each_failure(struct resolver *resolver, const struct lineage *lineage,
		      failure_visitor *visit, void *context);
