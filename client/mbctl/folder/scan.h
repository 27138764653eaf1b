/* Finds the keys of a folder, and their files. */
#pragma once

#include "client/mbctl/folder/names.h"
#include "client/mbctl/invocation.h"

/* A top key is one that has a file, and no key above it that does. */
struct folder_key {
	const char *path, *folder;
	const char *files[KEY_FILE_COUNT]; /* NULL for each that it lacks */
	bool is_top;
	bool is_whole; /* the keys below it are all taken, and not only those on the way to --only
			*/
	bool begins_whole; /* it is, and is a top key or lies below one that is not */
};

/* The top keys and all below them, parents first, in scratch memory. */
struct folder {
	const char *name;
	const struct folder_key *keys;
	size_t count;
};

/* What --only leaves out is not looked into. Exits with every mistake that it finds. */
struct folder folder_scan(const char *name, const struct invocation *invocation);

/* The key after the last that lies below a top key. */
const struct folder_key *folder_end_of(const struct folder *folder, const struct folder_key *top);
