/* The scopes of a file that is being read. */
#pragma once

#include "daemon/model/schema/scope.h"
#include "daemon/xml/entries.h"

struct file_scopes {
	struct key *known;    /* the context's scopes, or NULL */
	struct key *borrowed; /* a tree of the definitions that were taken from there */
	struct key *taken;    /* the same for one element */
	struct key *gaps;    /* at the end, those of keys that have other definitions in the file */
	struct key *widened; /* a tree of the values that were read as floats; or NULL */
	bool has_any;
	bool has_lent; /* a definition was borrowed */
	bool has_late; /* one came after a key below it */
};

void file_scopes_init(struct file_scopes *scopes, const struct key *known, size_t file_size);
void file_scopes_deinit(struct file_scopes *scopes);

/* entries_read for the element of `key`, which lies in `scope`, at `depth`, or in none. */
bool file_scopes_read_entries(struct file_scopes *scopes, struct entries *entries,
			      const struct element *element, const struct key *key,
			      const struct key *scope, size_t depth);

/* At the end: gives the file's tree the definitions that it relies on. False after an error. */
bool file_scopes_add_borrowed(struct file_scopes *scopes, struct key **root,
			      struct problems *problems);

/* After that: makes a float of each guessed int for which the file has a fraction. */
void file_scopes_widen(const struct file_scopes *scopes, const struct xml_context *xml,
		       struct key **root);
