/* Files that may leave this machine: backups and exports, with or without a password. */
#pragma once

#include "daemon/xml/document.h"

/* `password.data` is NULL for none, and the secrets then open only under this daemon's key. */
bool portable_write(struct document_output output, const struct xml_context *xml,
		    struct span password, struct buffer *out, struct error *error);

/* The document, without VOLATILE values and with its secrets sealed for this daemon. */
bool portable_read(struct span bytes, const char *name, const struct xml_context *xml,
		   struct span password, struct document *document, struct error *error);

/* The same, for a document that has been read already. */
bool portable_open(const char *name, const struct xml_context *xml, struct span password,
		   struct document *document, struct error *error);
