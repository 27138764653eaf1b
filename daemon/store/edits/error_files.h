/* History/MetaBaseError_<number>.xml: hand edits that were not applied, or not in full. */
#pragma once

#include "daemon/store/file_state.h"

struct filename error_file_name(const struct directory *folder, uint64_t number);

/* Keeps the bytes, unless an error file has them already, and gives that file's number. */
bool error_file_keep(const struct directory *folder, struct span bytes, uint64_t *number,
		     struct error *error);

/* For the only copy of an edit that is about to be overwritten: pruning leaves it for 30 days. */
bool error_file_spare(const struct directory *folder, uint64_t number, struct error *error);

/*
 * Makes the file at `path` itself a spared error file, since its writer may not have finished. If
 * History/ is on another file system, the file waits in its own folder and the error file is a
 * link.
 */
bool error_file_move_in(const struct directory *folder, const char *path, struct error *error);

/* Copies to History/, and removes, the files that wait beside `path` and whose writers are done. */
void error_files_collect(const struct directory *folder, const char *path);

/* The newest is always kept, and those that are spared or hold a waiting part do not count. */
void error_files_prune(const struct directory *folder, size_t most, const struct file_state *files);
