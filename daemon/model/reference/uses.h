/*
 * The index from sources to what depends on them: references, and definitions that are required. It
 * is a tree of keys, so a snapshot holds it as cheaply as the metabase itself. It is never stored.
 */
#pragma once

#include "daemon/model/change/change.h"
#include "daemon/model/schema/schema.h"
#include "daemon/model/secret/keyring.h"

/* What stands for a key itself, where the others have the name of a value. */
#define USE_OF_KEY "/"

struct key *uses_find(const struct key *root, const struct keyring *keyring);
void uses_update(struct key **uses, const struct changes *changes, const struct keyring *keyring);

/* Whether the changes give the index a new entry. */
bool uses_grow(const struct changes *changes);

/* A null with the id and the name of a reference or a definition, which stands for it here. */
struct value *use_new(const struct value *dependent);

/*
 * Visits whatever may differ, at `top` and below, after a change to that name at the path. That
 * includes references of the name itself. It ends when the visitor gives false, and then so does
 * this.
 */
typedef bool use_visitor(void *context, const char *top, const struct value *use);
bool uses_each(const struct key *uses, struct span name, const char *path, bool with_required,
	       use_visitor *visit, void *context);

/* The same for what one change does directly. A null also hides other names, which this leaves. */
bool uses_each_of_change(const struct key *uses, const struct schema *schema,
			 const struct change *change, use_visitor *visit, void *context);

/*
 * False only if the changes can alter no result, and leave no key incomplete. Its work follows the
 * size of a small change, and is none for a large one, so it suits the loop.
 */
bool uses_are_near(const struct key *uses, const struct schema *schema,
		   const struct changes *changes, bool changes_schema);
