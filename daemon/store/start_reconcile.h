/* What happened to MetaBase.xml while the daemon was away. */
#pragma once

#include "daemon/store/edit.h"
#include "daemon/store/start.h"

bool start_reconcile(struct start *start, bool stopped_clean, bool read_again);

/* Records the edit's file as the next version of its major. It says `tree`, or for NULL, memory. */
bool start_record_file(struct start *start, struct edit *edit, const struct key *displaced,
		       struct key *tree);

/* The tree of a file that is taken as the truth, and the change number that it claims. */
struct key *start_accept_document(struct start *start, const struct document *document,
				  const struct problems *problems, uint64_t *number);

/* Keeps MBSchema.xml as an error file, and asks for attention. */
void start_report_schema_file(struct start *start, const struct problems *problems);
