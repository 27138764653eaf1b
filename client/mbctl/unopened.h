/* Secrets that were asked for and cannot be opened. */
#pragma once

#include <metabase.h>
#include <stdbool.h>

/* `record` may be NULL. */
bool record_is_unopened(const mb_record *record);

/* Fails, with the cause, if it is one. */
void require_opened(const char *path, const mb_record *record);

/* For a listing: names it if it is one, and goes on. */
void note_unopened(const char *path, const mb_record *record);

/* Fails if any was noted, other than those that Windows sealed, which no key here is meant for. */
void fail_if_unopened(void);
