/* A metabase file in memory, and the types that its reader and its writer share. */
#pragma once

#include "daemon/base/limits.h"
#include "daemon/base/problem.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/model/schema/schema.h"
#include "daemon/model/secret/secret.h"

#define MAJOR_MOST UINT64_C(9999999999)

/* What it takes to understand a file. */
struct xml_context {
	const struct schema *schema;
	const struct limits *limits;
	const struct keyring *keyring; /* seals the secrets that are typed in clear */
	/* NULL, or a tree whose scopes explain the names that a file uses and does not define. */
	const struct key *known_scopes;
	/* NULL for a stored file. Otherwise a scope has no global names but those set here. */
	const struct key *memory;
	/* NULL, or memory: what is a secret there is read as one, whatever its Definition says. */
	const struct snapshot *today;
};

/* A value whose text may be what an XML library, or a slip, made of another. See reconcile.h. */
struct suspect {
	char *path;
	struct value *value;
	char *raw;	/* NULL for a secret; for an element, why it cannot be understood */
	char *nested;	/* the path that such an element has for its Location, or NULL */
	bool one_line;	/* its key's start tag is, as libraries write them */
	bool untouched; /* that tag has a raw line end and tab, so no library has rewritten it */
};

struct document {
	struct key *tree; /* always from the root, with implied parents */
	uint64_t major;	  /* HistoryMajorVersionNumber */
	bool has_major;
	uint64_t change_number;
	size_t clear_secrets;
	bool lacks_definitions;	 /* the tree has some from the context that the file has not */
	struct key *borrowed;	 /* a tree of those that it uses, or NULL */
	struct key *gaps;	 /* with that, those of scopes of which it defines other names */
	struct key *made_secret; /* a tree of the definitions that `today` has overruled, or NULL */
	size_t volatile_values;	 /* they are in the tree, with a warning each */
	struct key *inherited;	 /* of an export: the values of IIsInheritedProperties, or NULL */
	char *inherited_path;
	char *password_lock;   /* IIS_Global's PasswordLock, or NULL */
	struct shares *shares; /* that IIS_Global names */
	struct suspect *suspects;
	size_t suspect_count;
	struct problems ignored;  /* an error for each part that leaves no trace in the tree ... */
	uint64_t *ignored_hashes; /* ... and the hash of its text */
};

void document_deinit(struct document *document);

/* A new reference to its tree, less the VOLATILE values. */
struct key *document_lasting_tree(const struct document *document);

/* A quick look at the end alone: false for a file that its writer cannot have finished. */
bool document_looks_complete(struct span bytes);

struct document_output {
	const struct key *tree;
	const char *top; /* NULL for all; an export has this subtree without its ancestors */
	uint64_t major, change_number;
	const struct key *inherited; /* values for IIsInheritedProperties, or NULL */
	const char *password_lock;   /* or NULL; never taken over from `previous` */
	const struct shares *shares; /* for IIS_Global to name, ... */
	bool keeps_shares;	     /* ... unless it goes on naming those of `previous` */

	/*
	 * The file that this one follows, or nothing. Its encoding, line ends, namespace and other
	 * IIS_Global attributes carry over, and so does its text wherever that still says what
	 * the tree says. Nothing in it can change what the new file means.
	 */
	struct span previous;
};

/* The MetaBase.xml that an empty folder gets. */
struct span document_starter(void);
