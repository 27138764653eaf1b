/* The commands. Parsing, help, completion and the manual page all come from their table. */
#pragma once

#include "client/mbctl/options.h"

struct draft;
struct precondition;

/* A change that is made under a write handle, alone or as a line of a batch. */
struct step {
	/* The key that the handle has to cover, which need not exist if the step creates keys. */
	const char *(*scope)(const struct invocation *invocation);
	/* Adds the keys that it may change. */
	void (*touch)(const struct invocation *invocation, struct precondition *precondition);
	void (*perform)(const struct invocation *invocation, const struct draft *draft);
	bool creates;
};

struct verb {
	const char *group; /* a heading, on the first command under it */
	const char *name;
	/* Words in capitals, which also tell completion what to offer; [optional]; repeated... */
	const char *arguments;
	uint64_t options;
	bool reads_file;     /* it works with --file */
	const char *summary; /* NULL for one that is not for people */
	const char *details;
	const char *examples; /* one a line, without "mbctl" */
	int (*run)(const struct invocation *invocation);
	const struct step *step;
};

/* Ends with a row without a name. */
extern const struct verb verbs[];

const struct verb *verb_find(const char *name);
const char *verb_usage(const struct verb *verb);
size_t verb_least_arguments(const struct verb *verb);

/* The word that stands for an argument, or "" past the last. */
const char *verb_argument(const struct verb *verb, size_t index);
bool argument_is_key(const char *word);

_Noreturn void fail_unknown_verb(const char *name);

void print_help(const struct verb *verb);

/* Each returns the exit status. */
typedef int command_function(const struct invocation *invocation);

command_function run_get, run_ls, run_tree, run_show, run_find, run_dump, run_watch, run_set,
	run_step, run_batch, run_apply, run_edit, run_lock, run_log, run_history, run_diff,
	run_rollback, run_backup, run_restore, run_backups, run_export, run_import, run_adopt,
	run_schema, run_add_property, run_add_class, run_schema_apply, run_status, run_handles,
	run_save, run_reload, run_check, run_help, run_manual, run_complete;

extern const struct step set_step, unset_step, add_step, rm_step, cp_step, mv_step;
