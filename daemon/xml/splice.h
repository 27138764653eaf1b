/* The least edits that make an element of the previous file say what the tree says. */
#pragma once

#include "daemon/xml/edits.h"
#include "daemon/xml/entries.h"
#include "daemon/xml/printer.h"

struct splicer {
	struct edits edits;
	struct printer printer;
	struct entries entries;
	struct buffer done; /* a bool for each value of the key: the element says it */
	struct buffer scratch;
};

void splicer_init(struct splicer *splicer, struct xml_file *file, const struct xml_context *xml);
void splicer_deinit(struct splicer *splicer);

/* False if the element is beyond a limit. Its Location is the caller's concern. */
bool splice_key(struct splicer *splicer, const struct element *element, const struct key *key);
void splice_global(struct splicer *splicer, const struct element *element,
		   const struct document_output *output);

/* Removes the element and its comments. */
void splice_away(struct splicer *splicer, const struct element *element);

/* The tag that comments stand before or after, when there are no old ones to follow. */
struct anchor {
	struct span tag;
	bool after;
	const char *indent; /* added to the tag's own */
};

/* `wanted` may be NULL. */
void splice_comments(struct splicer *splicer, const struct spans *old, const struct value *wanted,
		     struct anchor anchor);
