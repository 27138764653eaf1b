/*
 * A disk in memory that promises no more than POSIX does. Until it is synced, each sector, each
 * change of size and each change of a folder may or may not survive a power cut, in any order.
 */
#pragma once

#include "daemon/store/disk/disk.h"

enum {
	SIM_PATH_BYTES = 96,
	SIM_MOST_SITES = 64,
};

/* A sync site is named for what it makes durable, less any digits: "data of state/ledger". */
struct sync_sites {
	char names[SIM_MOST_SITES][2 * SIM_PATH_BYTES];
	size_t count;
};

struct sim {
	struct disk disk;
	uint64_t clock; /* microseconds */

	/* Runs before each operation, and gives 0 or the errno with which that fails. */
	int (*intercept)(void *context, bool writes);
	void *context;
	const char *dropped_site; /* its syncs succeed, and do nothing */
	struct sync_sites *sites; /* gains each site that is reached */

	struct sim_inode *inodes;
	struct sim_name *names;
	struct sim_change *changes; /* of folders, not yet synced */
	size_t inode_count, name_count, change_count;
	uint64_t serial;
	char last_change[SIM_PATH_BYTES + 16];
};

#define SIM_FOLDER "/data"

/* With an empty SIM_FOLDER. */
void sim_init(struct sim *sim);
void sim_deinit(struct sim *sim);

/* The disk as the next process finds it after a kill. It has no `intercept`. */
void sim_copy(struct sim *copy, const struct sim *sim);

/* Seed 0 loses all that was not synced, and any other a random part. */
void sim_cut_power(struct sim *sim, unsigned seed);

/* An editor's saves, which are never intercepted, and durable once they are finished. */
void sim_save_by_rename(struct sim *sim, const char *path, struct span bytes);
int sim_begin_save_in_place(struct sim *sim, const char *path);
void sim_finish_save_in_place(struct sim *sim, int file, struct span bytes);

/* A file's bytes until its next change; `data` is NULL if there is no such file. */
struct span sim_content(const struct sim *sim, const char *path);

/* Steps through the paths that begin with `prefix`; `*index` starts as 0. */
const char *sim_next_path(const struct sim *sim, const char *prefix, size_t *index);
