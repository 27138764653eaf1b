/* A tree to the bytes of a metabase file. */
#pragma once

#include "daemon/xml/document_core.h"

/* Appends the file. It holds no VOLATILE value and no clear secret. */
void document_write(const struct document_output *output, const struct xml_context *xml,
		    struct buffer *out);
