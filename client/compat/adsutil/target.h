/* The key or property that an argument names, and adsutil's ways of saying that it is wrong. */
#pragma once

#include "client/common/iis_script.h"
#include "client/common/replies.h"

#define CLEAN_TARGET CLEANUP(target_deinit) struct target

enum {
	LOCK_TIMEOUT_MS = 5000
};

/* An argument that names a key, or a key and a property. */
struct target {
	struct buffer text;
	const char *path; /* from the root, with single slashes and none at the end */
	const char *name; /* the property, once it has been split off */
};

void target_init(struct target *target, const char *typed);
void target_deinit(struct target *target);

/* Makes the last name of the path the property. */
void target_split(struct target *target);

/* The path as the user spelled it, without /LM but with a leading slash. */
const char *target_as_typed(const struct target *target);

/* Failures, in the words and numbers that scripts look for. */
void check(mb_status status);
void check_key(mb_status status, const struct target *target);
void check_value(mb_status status, const struct target *target);
void check_creation(mb_status status, const struct target *target);

/* Fails unless the key's type has the property. */
void check_property(const struct target *target);

/* Whether the key's type is a server's, or else generic with no server above it. */
bool target_is_server(const struct target *target);
void check_server(const struct target *target);

/* Opens the key for writing. */
mb_handle target_lock(const struct target *target);

/* The reply to GETSCHEMA for one name, or for all if that is NULL; NULL if there is none. */
mb_reply *read_schema(const char *name);
