/* Makes a copy of someone's file fit to be kept. */
#pragma once

#include "daemon/xml/document_core.h"

/*
 * Seals each secret that the bytes hold in clear, and changes nothing else but a Definition that
 * lacks SECURE. The file may be malformed. False, with the bytes as they were, if it has none.
 */
bool document_seal_secrets(struct buffer *bytes, const struct xml_context *xml);
