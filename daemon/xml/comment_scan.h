/* Recognises a commented-out key in the raw text of comments. */
#pragma once

#include "daemon/xml/parser.h"

#define COMMENT_OPENING "<!--"
#define COMMENT_CLOSING "-->"

/*
 * Moves those of the raw `comments` that hold a key to `keys`. A key that is commented out line by
 * line is one span, and counts as one comment from then on.
 */
void comments_extract_keys(struct spans *comments, struct spans *keys);

/*
 * Takes the text up to the Location of the next start tag off `rest`. The tag may run on from one
 * comment into the next.
 */
bool comment_next_location(struct span *rest, struct buffer *path);
