/* Telling the administrator how an edit fared: in the event log, and through the status. */
#pragma once

#include "daemon/store/store.h"

/* Replaces the report of the last edit, taking the problems, and logs them. */
void store_report_edit(struct store *store, const char *file, enum edit_result result,
		       size_t applied, struct problems *problems);

/* Keeps the file's bytes, which it takes, as an error file, and asks for attention. */
void store_raise_notice(struct store *store, const struct snapshot *snapshot, enum shared_kind file,
			enum notice_kind kind, const struct problems *problems,
			struct buffer *bytes);

/* The first ends both notices about MetaBase.xml. */
void store_end_notice(struct store *store, enum shared_kind file);
void store_end_one_notice(struct store *store, enum shared_kind file);

/* Someone has seen to things, so what needed attention no longer does. */
void store_dismiss_notices(struct store *store, const struct snapshot *snapshot);
