/* Sees through what an XML library did to a file, given the version that the file was made from. */
#pragma once

#include "daemon/xml/document_core.h"

struct entries;
struct entry;

/* For the reader: keeps an entry of a key if only a base can tell what it means. */
void document_note_suspect(struct document *document, const struct entries *entries,
			   const struct entry *entry);

/* Each value that stays as `base` has it, although the file may mean another, is an error. */
void document_reconcile(struct document *document, const struct key *base,
			const struct xml_context *xml, struct problems *problems);

/* The same for an export whose key `from` is to become `to` in `root`. Its &#10; is literal. */
void document_reconcile_import(struct document *document, const char *from, const struct key *root,
			       const char *to, const struct xml_context *xml,
			       struct problems *problems);
