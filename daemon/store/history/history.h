/* Numbered versions: the pairs in History/, and the bases that state/ keeps under the same names.
 */
#pragma once

#include "daemon/model/change/transaction.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/history/base_file.h"

struct version_file {
	struct version version;
	uint64_t modified_ns, size;
	uint64_t written_ns; /* modified_ns, or an estimate if that lies in the future */
	bool is_difference;  /* `size` is then not that of its text */
};

struct versions {
	struct version_file *items; /* oldest first */
	size_t count;
};

static inline bool version_equal(struct version a, struct version b)
{
	return a.major == b.major && a.minor == b.minor;
}

/* Majors wrap round, so older means less than half the circle behind. */
bool major_is_older(uint64_t major, uint64_t than);

/* `where` is HISTORY_FOLDER or BASES_FOLDER, and `kind` is "MetaBase" or "MBSchema". */
struct filename version_name(const struct directory *folder, const char *where, const char *kind,
			     struct version version);
bool versions_list(const struct directory *folder, const char *where, const char *kind,
		   struct versions *versions, struct error *error);
void versions_deinit(struct versions *versions);

/* The metabase versions of both places. One that is in both is listed twice. */
bool versions_list_all(const struct directory *folder, struct versions *versions,
		       struct error *error);

/* The latest minor in either place. VERSION_NOT_FOUND if that major has none. */
bool version_find_latest(const struct directory *folder, uint64_t major, struct version *latest,
			 struct error *error);

/* From state/ if it is there, else from History/. VERSION_NOT_FOUND if it is in neither. */
bool version_read(const struct directory *folder, struct version version, struct buffer *bytes,
		  struct error *error);

/* Whether a listed version has this very text. */
bool version_holds(const struct directory *folder, const struct version_file *file,
		   struct span bytes);

/* The first major after `current` that no file has. */
bool major_choose(const struct directory *folder, uint64_t current, uint64_t *major,
		  struct error *error);

/* A pair that is there already stays as it is. */
bool pair_write(const struct directory *folder, struct version version, struct span metabase,
		struct span schema, struct error *error);

enum {
	SPARED_VERSIONS = 3
};

/* Neither deletes one of the `spared` versions. */
void history_prune(const struct directory *folder, size_t most,
		   const struct version spared[SPARED_VERSIONS]);
/* This one also leaves the latest base of `kept_major`. */
void bases_prune(const struct directory *folder, uint64_t most_bytes, uint64_t kept_major,
		 const struct version spared[SPARED_VERSIONS]);
