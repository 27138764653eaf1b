/* Changes to a text, gathered in any order and made in one pass. They must not overlap. */
#pragma once

#include "protocol/buffer.h"

struct text_edit;

/* Starts as all zeroes but for the source. */
struct edits {
	struct span source;
	struct buffer text;
	struct text_edit *items;
	size_t count;
};

void edits_deinit(struct edits *edits);

/*
 * Each begins an edit, whose new text is whatever is appended to the result until the next one
 * begins. At one place, what goes after the left side precedes what goes before the right side,
 * and otherwise the earlier edit comes first.
 */
struct buffer *edits_after(struct edits *edits, const char *end);
struct buffer *edits_before(struct edits *edits, const char *start);
struct buffer *edits_replace(struct edits *edits, struct span old);

/* Removes the text with its indent, and with the line end before that. */
void edits_remove_line(struct edits *edits, struct span old);

/* The blanks between the start of the line and `at`; empty if anything else is there. */
struct span edits_indent(const struct edits *edits, const char *at);

void edits_apply(struct edits *edits, struct buffer *out);
