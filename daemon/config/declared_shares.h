/* The `shares` list of metabased.yaml, and the key files that it names. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/base/limits.h"
#include "daemon/model/change/share.h"
#include "protocol/yaml/shape.h"

enum {
	MOST_KEY_FILES = 8, /* of one share */
};

/* What was read from a share's key files. All zeroes is nothing. */
struct declared_keys {
	struct buffer bundle; /* the keys that could be read, in the order of their files */
	struct error failure; /* why a file could not, unless that is STATUS_OK */
};

struct declared_share {
	char name[SHARE_NAME_BYTES];
	char *path;
	bool is_read_only;
	struct buffer key_files; /* a bundle of their names */
	struct declared_keys keys;
};

/* All zeroes is none. */
struct declared_shares {
	struct declared_share *items;
	size_t count;
};

/* `node` is NULL if the file has no such list. A key file's relative name starts at `file`. */
bool config_read_shares(struct declared_shares *shares, const struct limits *limits,
			const char *file, const struct node *node, struct shape_error *error);
void declared_shares_deinit(struct declared_shares *shares);
void declared_share_deinit(struct declared_share *share);

/* A new list of them all, as shares that have yet to be joined. */
struct shares *declared_shares_list(const struct declared_shares *shares);

struct declared_share *declared_shares_find(const struct declared_shares *shares, const char *name);

/* Replaces `keys`, and may block. A file that is not there yet keeps no other from being read. */
void declared_keys_read(struct declared_keys *keys, struct span key_files);
