/* Telling the administrator how an edit fared: in the event log, and through the status. */
#pragma once

#include "daemon/store/store.h"

/* Replaces the report of the last edit, taking the problems, and logs them. */
void store_report_edit(struct store *store, const char *file, enum edit_result result,
		       size_t applied, struct problems *problems);

/* What a file is set against. */
#define IN_MEMORY "in memory"
#define BEFORE_THE_START "before the start"
#define IN_THE_EARLIER_EDIT "in the earlier edit"

/* Adds a warning for each of the changes from a file to `other`, which shows both sides. */
void problems_add_disagreements(struct problems *problems, const struct changes *changes,
				const struct schema *schema, const char *other);

/* Keeps the file's bytes as an error file, and asks for attention. */
void store_raise_notice(struct store *store, const struct snapshot *snapshot,
			enum notice_subject subject, enum notice_kind kind,
			const struct problems *problems, struct span bytes);
/* For MetaBase.xml, the first also ends the notice of dropped writes. */
void store_end_notice(struct store *store, enum notice_subject subject);
void store_end_one_notice(struct store *store, enum notice_subject subject);
/* `tree` is memory as a rollback, or a start, has left it. */
void store_end_notices_if_rolled_back(struct store *store, const struct snapshot *snapshot,
				      const struct key *tree);

/* Whether any part waits, on the list or yet to be put there. */
bool waiting_parts_exist(const struct file_state *files);
/* Lists the one that the notice tells of. Once a save has replaced its file, the notice ends. */
void store_list_waiting_part(struct store *store);
void store_forget_waiting_part(struct store *store, uint64_t major);
void store_give_up_waiting_part(struct store *store, struct waiting_part part);
void store_forget_waiting_parts(struct store *store);
