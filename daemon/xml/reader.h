/* The bytes of a metabase file to a document. */
#pragma once

#include "daemon/xml/document_core.h"

/*
 * Reads any layout that people save. False, with an error in `problems` and an empty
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
