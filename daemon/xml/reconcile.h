/* Sees through what an XML library did to a file, given the version that the file was made from. */
#pragma once

#include "daemon/xml/document.h"

/* Each value that stays as `base` has it, although the file may mean another, is an error. */
void document_reconcile(struct document *document, const struct key *base,
			const struct dialect *dialect, struct problems *problems);
