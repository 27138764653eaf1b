/* adsutil: reads and changes the metabase with the commands and output of IIS 6's adsutil.vbs. */
#pragma once

#include "client/common/iis_script.h"
#include "client/common/lookup.h"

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

void print_record(const char *name, const mb_record *record, bool list_on_one_line);

struct command {
	const char *name, *syntax;
	size_t least, most;
	void (*run)(const struct command *command, char **arguments, size_t count);
	const char *word; /* a key type, or how to say what was done */
	unsigned number;
};

typedef void command_function(const struct command *command, char **arguments, size_t count);

command_function run_get, run_enum, run_find;
command_function run_set, run_delete, run_create, run_copy, run_server;
command_function run_app_create, run_app_delete, run_app_status, run_app_process;
