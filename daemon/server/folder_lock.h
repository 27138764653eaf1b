/* The lock that keeps a second daemon out of the data folder. */
#pragma once

#include "daemon/config/config.h"
#include "daemon/store/disk/files.h"

struct folder_lock {
	struct directory folder;
	int descriptor;
};

/* Creates the folder if need be. Fails, naming the other daemon, if one has it. */
bool folder_lock_take(struct folder_lock *lock, const struct config *config, struct error *error);
/* Locks the folder that has the data folder's name now, and creates one if there is none. */
bool folder_lock_follow(struct folder_lock *lock, struct error *error);
void folder_lock_write_pid(const struct folder_lock *lock);

/* Creates the folders above a path, as far as it can. */
void make_parents(const char *path);
