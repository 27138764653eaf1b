/* Writes a key's own values as a values.yaml. */
#pragma once

#include "client/mbctl/keys.h"
#include "client/mbctl/settings/definitions.h"

/* Whether it is one that such a file has: a scope's, and neither a secret nor VOLATILE. */
bool values_file_holds(const mb_record *record);

/*
 * For a key that the open one covers, with its own records and its scope's definitions. Loading the
 * text gives exactly those values. It is in scratch memory.
 */
const char *values_file_text(const struct open_key *top, const char *path,
			     const mb_records *records, const struct definitions *definitions);
