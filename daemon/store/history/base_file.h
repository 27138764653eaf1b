/* The text of a base in state/bases/: whole if it is small, else a difference from a model. */
#pragma once

#include "daemon/model/change/transaction.h"
#include "daemon/store/disk/files.h"

#define DIFFERENCE_SUFFIX ".diff"

/* Below this size, writing a file costs little more than its syncs. */
enum {
	SMALL_FILE_BYTES = 16 * 1024
};

struct filename base_difference_name(const struct directory *folder, struct version version);

/* It replaces any earlier text of that version. */
bool base_write(const struct directory *folder, struct version version, struct span bytes,
		struct error *error);

/* These three give 0 or -errno. A difference that does not yield its text counts as -ENOENT. */
int base_read(const struct directory *folder, struct version version, struct buffer *bytes);
int base_find(const struct directory *folder, struct version version);
int base_remove(const struct directory *folder, struct version version);

/* The first `most` bytes, unchecked. False unless the base is a difference. */
bool base_read_start(const struct directory *folder, struct version version, size_t most,
		     struct buffer *bytes);

/* What a difference begins with. A model is known by its hash. */
struct base_header {
	uint64_t model, size, hash;
};

bool base_read_header(const struct directory *folder, struct version version,
		      struct base_header *header);

struct model_file {
	uint64_t hash, size, modified_ns;
	bool is_needed; /* for the caller's use */
};

struct models {
	struct model_file *items;
	size_t count;
};

void models_list(const struct directory *folder, struct models *models);
void models_deinit(struct models *models);
void model_remove(const struct directory *folder, uint64_t hash);
