/* The small and whole files of state/: the file state, the checkpoint and the guards. */
#pragma once

#include "daemon/model/change/guard_record.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/store/file_state.h"

enum loaded {
	LOADED,
	LOADED_MISSING,
	LOADED_DAMAGED,
	LOAD_FAILED,
};

/* All of memory but VOLATILE data, so that the journal before it is no longer needed. */
struct checkpoint {
	struct snapshot snapshot;
	uint64_t feed_floor; /* the journal does not explain the changes up to here */
	bool is_base;	     /* the tree is also that of the version `base` */
	struct version base;
	bool has_name_clashes; /* reading it renamed a key */
};

enum loaded file_state_read(const struct directory *folder, struct file_state *files,
			    struct error *error);
bool file_state_write(const struct directory *folder, const struct file_state *files,
		      struct error *error);

enum loaded checkpoint_read(const struct directory *folder, struct checkpoint *checkpoint,
			    struct error *error);
bool checkpoint_write(const struct directory *folder, const struct checkpoint *checkpoint,
		      struct error *error);

/* Each that is read is away, and has an id from 1 up. */
enum loaded guard_file_read(const struct directory *folder, struct guard_list **guards,
			    struct error *error);
bool guard_file_write(const struct directory *folder, const struct guard_list *guards,
		      struct error *error);

/* Renames a damaged file so that it is kept, and logs that along with the consequence. */
bool state_file_set_aside(const struct directory *folder, const char *name, const char *consequence,
			  struct error *error);

#define IDENTITY_UNKNOWN UINT64_MAX

/* Changes whenever the file is replaced or written. 0 if it is missing. */
uint64_t state_file_identity(const struct directory *folder, const char *name);
