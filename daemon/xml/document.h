/* MetaBase.xml, and exports, which share its form: bytes to tree and back. */
#pragma once

#include "daemon/model/schema.h"
#include "daemon/model/secret.h"
#include "daemon/model/tree.h"

#define MAJOR_MOST UINT64_C(9999999999)

/* What it takes to understand a file. */
struct xml_context {
	const struct schema *schema;
	const struct limits *limits;
	const struct keyring *keyring; /* seals the secrets that are typed in clear */
};

/* A value whose text may be what an XML library, or a slip, made of another. See reconcile.h. */
struct suspect {
	char *path;
	struct value *value;
	char *raw;	/* NULL for a secret */
	bool one_line;	/* its key's start tag is, as libraries write them */
	bool untouched; /* that tag has a raw line end and tab, so no library has rewritten it */
};

struct document {
	struct key *tree; /* always from the root, with implied parents */
	uint64_t major;	  /* HistoryMajorVersionNumber */
	bool has_major;
	uint64_t change_number;
	size_t clear_secrets;
	size_t volatile_values; /* they are in the tree, with a warning each */
	struct key *inherited;	/* of an export: the values of IIsInheritedProperties, or NULL */
	char *inherited_path;
	char *password_lock; /* IIS_Global's PasswordLock, or NULL */
	struct suspect *suspects;
	size_t suspect_count;
};

void document_deinit(struct document *document);

/* A new reference to its tree, less the VOLATILE values. */
struct key *document_lasting_tree(const struct document *document);

/*
 * Reads any encoding and layout that people save. False, with an error in `problems` and an empty
 * document, for a file that cannot be used: malformed, no metabase, a duplicate Location, beyond a
 * limit. Whatever else does not fit the schema is kept as written, with a warning. Keys get
 * `changed` from the file's ChangeNumber, and `time` as given.
 */
bool document_read(struct span bytes, const struct xml_context *xml, uint64_t time,
		   struct document *document, struct problems *problems);

/*
 * The same, for a file that is only to be compared with `similar`, which may be NULL. Equal
 * subtrees are shared with it rather than built again, so `changed` and `time` mean nothing.
 */
bool document_read_like(struct span bytes, const struct xml_context *xml, const struct key *similar,
			struct document *document, struct problems *problems);

/* A quick look at the end alone: false for a file that its writer cannot have finished. */
bool document_looks_complete(struct span bytes);

/*
 * Gives a line and column to each problem that has a path and no line: those of its property
 * (named as by value_print_name), else of its key, else of where the key would stand.
 */
void document_locate(struct span bytes, const struct xml_context *xml, struct problems *problems);

struct document_output {
	const struct key *tree;
	const char *top; /* NULL for all; an export has this subtree without its ancestors */
	uint64_t major, change_number;
	const struct key *inherited; /* values for IIsInheritedProperties, or NULL */
	const char *password_lock;   /* or NULL; never taken over from `previous` */

	/*
	 * The file that this one follows, or nothing. Its encoding, line ends, namespace and other
	 * IIS_Global attributes carry over, and so does its text wherever that still says what
	 * the tree says. Nothing in it can change what the new file means.
	 */
	struct span previous;
};

/* Appends the file. It holds no VOLATILE value and no clear secret. */
void document_write(const struct document_output *output, const struct xml_context *xml,
		    struct buffer *out);

/* The MetaBase.xml that an empty folder gets. */
struct span document_starter(void);
