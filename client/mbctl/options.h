/* Every option, declared once. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* The name of a value that is 1 unless it is given, which it can be only after a "=". */
#define OPTIONAL_NUMBER "[=N]"

/* identifier, name, letter, name of its value, help. One name may have a row for each meaning. */
#define OPTIONS(X) \
	X(SOCKET, "socket", 0, "SOCKET", \
	  "the daemon's socket; default $METABASE_SOCKET, then the system's") \
	X(FILE, "file", 0, "FILE", \
	  "answer a reading command from this XML file or folder, with no daemon") \
	X(JSON, "json", 0, NULL, "print JSON, errors included") \
	X(TIMEOUT, "timeout", 0, "MS", "how long to wait for a lock; default 5000") \
	X(HELP, "help", 'h', NULL, "show help") \
	X(RELEASE, "version", 0, NULL, "show the version of mbctl") \
	X(LOCAL, "local", 0, NULL, "only what the key itself sets") \
	X(GLOBAL, "global", 0, NULL, "in a scope, PROP is the global schema's property") \
	X(DEFAULT, "default", 0, NULL, "fall back on the schema's default") \
	X(REVEAL, "reveal", 0, NULL, "print secrets") \
	X(NEAREST, "nearest", 0, OPTIONAL_NUMBER, \
	  "for a key that does not exist, use its parent, or the nearest of the N above it") \
	X(FORMAT, "format", 0, "FORMAT", "yaml, json, toml, env, docker, ini, conf or properties") \
	X(EDIT_FORMAT, "format", 0, "NAME", \
	  "xml for the subtree, or yaml for the key's own values") \
	X(DOCUMENT, "document", 0, "N", \
	  "of a file with several documents, the one to take, from 1") \
	X(ENCODING, "encoding", 0, "NAME", \
	  "the input's encoding, such as windows-1251; default UTF-8") \
	X(SECRET, "secret", 0, "PROP", "store this one's values encrypted; may be repeated") \
	X(DEFINE, "define", 0, NULL, "define new names, although PATH is below the scope's key") \
	X(PRUNE_UNLISTED, "prune", 0, NULL, "also remove what the file lacks, as described above") \
	X(DEPTH, "depth", 0, "N", "go no more than N levels down") \
	X(STDIN, "stdin", 0, NULL, \
	  "take the value from standard input; a terminal does not echo it") \
	X(REF, "ref", 0, NULL, "the value is a reference, such as '${db.host}:${/apps/db:port}'") \
	X(DEFINE_NAME, "define", 0, NULL, "define the name if it is new, with a guessed type") \
	X(USES, "uses", 0, "PATH", "list the references that depend on this key's PROP instead") \
	X(TYPE, "type", 0, "TYPE", "{data types}, for an id that is not in the schema") \
	X(USER_TYPE, "user-type", 0, "NAME", "the user type, by name or number") \
	X(ATTRIBUTES, "attributes", 0, "NAMES", "the attributes, such as 'INHERIT | SECURE'") \
	X(IF_UNCHANGED, "if-unchanged", 0, "N", \
	  "refuse if a key to be written has changed since change N") \
	X(RECURSIVE, "recursive", 'r', NULL, "remove the keys below it too") \
	X(INHERITED, "inherited", 0, NULL, "include the values that the key inherits") \
	X(NODE_ONLY, "node-only", 0, NULL, "only the key, without those below it") \
	X(MERGE, "merge", 0, NULL, "keep what only the destination has") \
	X(OVERWRITE, "overwrite", 0, NULL, "replace what already has that name") \
	X(PRUNE, "prune", 0, "PATH", \
	  "also remove the keys and values at and below PATH that the file lacks") \
	X(TO_FOLDER, "to", 0, "DIR", "write a new folder, with one folder for each key") \
	X(ONLY, "only", 0, "PATH", \
	  "take only this subtree and its ancestors' own values; may be repeated") \
	X(DECRYPT, "decrypt", 0, "COMMAND", \
	  "a shell command that reads a secrets.yaml, for which {} stands, and prints it") \
	X(OVERWRITE_DRIFT, "overwrite", 0, NULL, "also replace what was written by another route") \
	X(EXIT_CODE, "exit-code", 0, NULL, "exit with 8 if anything changes, or would change") \
	X(READ, "read", 0, NULL, "take a read handle, which other readers share") \
	X(BREAK, "break", 0, "N", "take handle N from its holder, and discard its changes") \
	X(SINCE_NUMBER, "since", 0, "N", "start after change N") \
	X(SINCE, "since", 0, "WHEN", \
	  "start after a change number, a date (2026-03-01 14:30) or an age (2h)") \
	X(UNTIL, "until", 0, "WHEN", "end with a change number, or at a date or an age") \
	X(AT, "at", 0, "WHEN", \
	  "as it was at a change number, a date (2026-03-01 14:30) or an age (2h)") \
	X(PROPERTY, "property", 0, "PROP", \
	  "only changes to this property, or to those in this map") \
	X(USER, "user", 0, "NAME", "only changes by this user, also through sudo") \
	X(FROM_ABOVE, "inherited", 0, NULL, "add the changes that reached the key from above") \
	X(COUNT, "count", 'n', "N", "stop after N transactions") \
	X(PATH, "path", 0, "PATH", "only at and below this key") \
	X(CHANGE, "change", 0, "N", "undo change N, and nothing else") \
	X(OTHER_READING, "other-reading", 0, NULL, \
	  "with --change: read that hand edit the other way") \
	X(RESUME, "resume", 0, "FILE", "continue with the text that an earlier edit kept") \
	X(FORCE, "force", 0, NULL, \
	  "go ahead where a refusal names this option; an administrator also asks no guard") \
	X(VERSION, "version", 0, "N", "the backup's version, 0 to 9999") \
	X(DELETE, "delete", 0, NULL, "delete the backup's highest version, or the one given") \
	X(PASSWORD_FILE, "password-file", 0, "FILE", \
	  "take the password from FILE; - is standard input, or a prompt") \
	X(PASSWORD, "password", 0, "TEXT", "the password; other users can see it in ps") \
	X(CLASSES, "classes", 0, NULL, "list the key types instead") \
	X(INHERIT, "inherit", 0, NULL, "child keys inherit its value") \
	X(SECURE, "secure", 0, NULL, "its values are secrets") \
	X(VOLATILE, "volatile", 0, NULL, "its values never reach the disk") \
	X(SCOPE, "scope", 0, "PATH", "define it in the scope of this key, and inherited") \
	X(REQUIRED, "required", 0, NULL, "with --scope: a key without a value is incomplete") \
	X(CLASS, "class", 0, "KEYTYPE", "add it to this key type; may be repeated") \
	X(ID, "id", 0, "N", "its numeric id; by default a free one is chosen") \
	X(MIN, "min", 0, "VALUE", "its least value") \
	X(MAX, "max", 0, "VALUE", "its greatest value") \
	X(ENUM, "enum", 0, "TEXT", "one of the only values that it may have; may be repeated") \
	X(PATTERN, "pattern", 0, "REGEX", "what each of its values must match, whole") \
	X(DEFAULT_VALUE, "default", 0, "VALUE", "its default") \
	X(FLAG, "flag", 0, "NAME=MASK", "a name for some of its bits; may be repeated") \
	X(DESCRIPTION, "description", 0, "TEXT", "what it is for") \
	X(PREFIX, "prefix", 0, "TEXT", "put this before the name of each variable") \
	X(RESTART, "restart", 0, NULL, "start the command again when its settings change") \
	X(HEALTH, "health", 0, "COMMAND", \
	  "succeeds while the program is well; a change that makes it fail is taken back here") \
	X(WAIT, "wait", 0, NULL, "return once all are current and well") \
	X(OUT, "out", 0, "FILE", "the file to make") \
	X(MODE, "mode", 0, "OCTAL", \
	  "the file's mode, such as 640; it may then show secrets to others") \
	X(WITH, "with", 0, "COMMAND", \
	  "a shell command that reads the subtree as JSON and prints the file") \
	X(CHECK, "check", 0, "COMMAND", \
	  "a shell command that must accept the new file, for which {} stands") \
	X(RELOAD, "reload", 0, "COMMAND", \
	  "a shell command to run once the file, for which {} stands, has been replaced") \
	X(WATCH, "watch", 0, NULL, "go on, and follow each change") \
	X(GUARD, "guard", 0, NULL, "watch, and refuse any change from which no good file comes") \
	X(GUARD_NAME, "guard-name", 0, "NAME", \
	  "guard, and have changes refused while it is away, until `guard forget NAME`") \
	X(SETTINGS, "settings", 0, "FILE", "take PATH and the options from this YAML file") \
	X(KEY_FILE, "key-file", 0, "FILE", "the share's key, which every host needs") \
	X(REPLACE, "replace", 0, NULL, "replace the share in etcd, or the data on this host") \
	X(READ_ONLY, "read-only", 0, NULL, "refuse this host's own changes to the share") \
	X(HOSTS, "hosts", 0, "N", "wait until at least N hosts have it") \
	X(SELF, "self", 0, NULL, "wait for this host only") \
	X(DRAFT, "draft", 0, "NAME", \
	  "store the change as a draft of this name, and change nothing") \
	X(DRAFT_ID, "id", 0, "ID", "only if it is the draft with this id") \
	X(WAVES, "waves", 0, "SIZES", \
	  "how many have the draft after each wave; default 1,25%,100%") \
	X(BAKE, "bake", 0, "DURATION", "how long each wave has to stay well; default 1m") \
	X(FOR, "for", 0, "DURATION", \
	  "undo the change after this time, such as 15m, unless it is confirmed") \
	X(TRIAL_ID, "id", 0, "ID", "only if it is the trial with this id") \
	X(DRY_RUN, "dry-run", 0, NULL, "show what would change, and change nothing") \
	X(SHOW, "show", 0, "N", \
	  "list at most N changes for each transaction or diff; default 10000") \
	X(MESSAGE, "message", 'm', "TEXT", "say why, for the log")

enum option {
#define X(id, name, letter, value, help) OPTION_##id,
	OPTIONS(X)
#undef X
	OPTION_END
};

/* A bit for each option. Those up to --version go with every command. */
__extension__ typedef unsigned __int128 option_set;
_Static_assert(OPTION_END <= 128, "a set of options has 128 bits");

#define WITH(id) ((option_set)1 << OPTION_##id)
#define GLOBAL_OPTIONS (2 * WITH(RELEASE) - 1)
#define WITH_CHANGE (WITH(DRAFT) | WITH(FOR) | WITH(DRY_RUN) | WITH(MESSAGE))
#define WITH_OUTCOME (WITH_CHANGE | WITH(EXIT_CODE) | WITH(SHOW))
#define WITH_PASSWORD (WITH(PASSWORD) | WITH(PASSWORD_FILE))

struct option_row {
	const char *name;
	char letter;
	const char *value, *help;
};

extern const struct option_row option_rows[OPTION_END];

static inline bool option_value_is_optional(enum option option)
{
	return option_rows[option].value && strcmp(option_rows[option].value, OPTIONAL_NUMBER) == 0;
}

static inline bool option_in(option_set set, size_t option)
{
	return set >> option & 1;
}
