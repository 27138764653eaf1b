/* A tree to the bytes of a metabase file. */
#pragma once

#include "daemon/xml/document_core.h"

/* Appends the file. It holds no VOLATILE value and no clear secret. */
void document_write(const struct document_output *output, const struct xml_context *xml,
		    struct buffer *out);

/*
 * Appends a file without keys that has the encoding, line ends, namespace and IIS_Global of the one
 * that begins with `start`. False, with nothing appended, if that ends before IIS_Global does.
 */
bool document_write_keyless(struct span start, struct buffer *out);
