#include "client/mbctl/verbs.h"

#define WITH_OUTCOME (WITH(DRY_RUN) | WITH(SHOW) | WITH(MESSAGE))
#define WITH_PASSWORD (WITH(PASSWORD) | WITH(PASSWORD_FILE))
#define KEEPS_SECRETS " It refuses to replace a secret that opens by one that does not."

const struct verb verbs[] = {
	{ .group = "Reading",
	  .name = "get",
	  .arguments = "PATH PROP",
	  .options = WITH(LOCAL) | WITH(DEFAULT) | WITH(REVEAL),
	  .reads_file = true,
	  .summary = "print a value, own or inherited",
	  .details =
		  "The value is bare: a number, TRUE or FALSE, flag names, text, hex, or one list "
		  "item a line. PROP is a name in any case, a numeric id, or the name of one flag. "
		  "A pipe gets the exact text; a terminal gets control characters as escapes.",
	  .examples = "get /LM/W3SVC/1 ConnectionTimeout\n"
		      "--file MetaBase.xml get /LM/W3SVC/1/ROOT AccessRead",
	  .run = run_get },
	{ .name = "show",
	  .arguments = "PATH",
	  .options = WITH(LOCAL) | WITH(REVEAL),
	  .reads_file = true,
	  .summary = "print a key's values, and where each comes from",
	  .examples = "show /LM/W3SVC/1",
	  .run = run_show },
	{ .name = "ls",
	  .arguments = "[PATH]",
	  .reads_file = true,
	  .summary = "list a key's children",
	  .examples = "ls /LM/W3SVC",
	  .run = run_ls },
	{ .name = "tree",
	  .arguments = "[PATH]",
	  .options = WITH(DEPTH),
	  .reads_file = true,
	  .summary = "list a key and all below it, with their types",
	  .examples = "tree /LM --depth 2",
	  .run = run_tree },
	{ .name = "find",
	  .arguments = "PROP [PATH]",
	  .reads_file = true,
	  .summary = "list the keys that set a property",
	  .examples = "find AccessFlags /LM/W3SVC",
	  .run = run_find },
	{ .name = "dump",
	  .arguments = "[PATH]",
	  .options = WITH(REVEAL),
	  .reads_file = true,
	  .summary = "print a subtree as YAML or JSON",
	  .details = "Prints one state of the tree, with each key's own values, in the shape that "
		     "apply reads. A secret is null. A value that the schema does not describe is "
		     "a map of id, type, user_type, attributes and value.",
	  .examples = "dump /LM/W3SVC/1 > site.yaml",
	  .run = run_dump },
	{ .name = "watch",
	  .arguments = "[PATH]",
	  .options = WITH(SINCE_NUMBER) | WITH(COUNT) | WITH(REVEAL),
	  .summary = "print changes as they happen",
	  .details = "Prints a line, or a JSON object, for each change at or below the key or in "
		     "what it inherits. It goes on through a restart of the daemon and misses "
		     "nothing; if the log no longer reaches back far enough, it fails.",
	  .examples = "watch /LM/W3SVC",
	  .run = run_watch },
	{ .group = "Changing",
	  .name = "set",
	  .arguments = "PATH PROP [VALUE...]",
	  .options = WITH(STDIN) | WITH(TYPE) | WITH(USER_TYPE) | WITH(ATTRIBUTES) |
		     WITH(IF_UNCHANGED) | WITH(MESSAGE),
	  .summary = "set a value",
	  .details = "A list takes one argument for each item, and none to be empty. Put -- before "
		     "a value that starts with a dash. Give a secret with --stdin, which keeps it "
		     "out of ps and the shell's history. The change number for --if-unchanged is "
		     "in status, and in what a change prints with --json.",
	  .examples = "set /LM/W3SVC ConnectionTimeout 90 -m 'Slow clients'\n"
		      "set /LM/W3SVC/1 ServerBindings :80: :8080:\n"
		      "set /LM/W3SVC/1/ROOT AccessFlags 'AccessRead | AccessScript'\n"
		      "set /LM/W3SVC AnonymousUserPass --stdin",
	  .run = run_set,
	  .step = &set_step },
	{ .name = "unset",
	  .arguments = "PATH PROP",
	  .options = WITH(IF_UNCHANGED) | WITH(MESSAGE),
	  .summary = "remove a key's own value",
	  .details = "The key then inherits the property, if a key above it sets it. For a flag, "
		     "clears its bit.",
	  .examples = "unset /LM/W3SVC/1/ROOT AccessFlags",
	  .run = run_step,
	  .step = &unset_step },
	{ .name = "add",
	  .arguments = "PATH [KEYTYPE]",
	  .options = WITH(MESSAGE),
	  .summary = "create a key, and its missing parents",
	  .examples = "add /LM/W3SVC/2 IIsWebServer",
	  .run = run_step,
	  .step = &add_step },
	{ .name = "rm",
	  .arguments = "PATH",
	  .options = WITH(RECURSIVE) | WITH(IF_UNCHANGED) | WITH(MESSAGE),
	  .summary = "remove a key",
	  .details = "A key with children needs -r.",
	  .examples = "rm -r /LM/W3SVC/2",
	  .run = run_step,
	  .step = &rm_step },
	{ .name = "cp",
	  .arguments = "SOURCE DEST",
	  .options = WITH(MERGE) | WITH(OVERWRITE) | WITH(MESSAGE),
	  .summary = "copy a key and all below it",
	  .details = "DEST is the path of the copy. If it exists, choose --merge, in which the "
		     "source wins value by value, or --overwrite.",
	  .examples = "cp /LM/W3SVC/1 /LM/W3SVC/2",
	  .run = run_step,
	  .step = &cp_step },
	{ .name = "mv",
	  .arguments = "SOURCE DEST",
	  .options = WITH(MERGE) | WITH(OVERWRITE) | WITH(MESSAGE),
	  .summary = "move or rename a key",
	  .details = "DEST is the new path. If it exists, choose --merge or --overwrite.",
	  .examples = "mv /LM/W3SVC/2 /LM/W3SVC/3",
	  .run = run_step,
	  .step = &mv_step },
	{ .name = "batch",
	  .arguments = "",
	  .options = WITH(IF_UNCHANGED) | WITH_OUTCOME,
	  .summary = "make many changes as one transaction",
	  .details = "Reads set, unset, add, rm, cp and mv from standard input, one a line, and "
		     "commits all of them or none. Quotes and # comments are as in the shell, and "
		     "nothing is expanded. Outside quotes, a backslash escapes only a blank or a "
		     "quote, so Windows paths need no doubling.",
	  .examples = "batch -m 'New site' < commands.txt",
	  .run = run_batch },
	{ .name = "apply",
	  .arguments = "FILE",
	  .options = WITH(PRUNE) | WITH(IF_UNCHANGED) | WITH_OUTCOME,
	  .summary = "make the tree match a YAML or JSON file",
	  .details = "The file, or standard input for -, has the shape that dump prints. It is "
		     "committed whole or not at all, and applying it again changes nothing. A null "
		     "leaves the value as it is. The schema gives each value its type, so no and "
		     "007 stay text where text is expected. YAML aliases are refused. The file may "
		     "have 1000 MiB.",
	  .examples = "apply site.yaml --dry-run\n"
		      "apply site.yaml --prune /LM/W3SVC/1",
	  .run = run_apply },
	{ .name = "edit",
	  .arguments = "[PATH]",
	  .options = WITH(RESUME) | WITH(FORCE) | WITH_OUTCOME,
	  .summary = "change a subtree in your editor, safely",
	  .details =
		  "Opens a private copy of the XML in $VISUAL or $EDITOR, checks it, and commits "
		  "your changes whole. What others changed meanwhile stays, unless it is a value "
		  "that you changed too: that conflict is refused. On a terminal, an error offers "
		  "to "
		  "edit again. Text that was not committed is kept, and the message says where.",
	  .examples = "edit /LM/W3SVC/1",
	  .run = run_edit },
	{ .name = "lock",
	  .arguments = "PATH CMD...",
	  .options = WITH(READ),
	  .summary = "hold a handle while a command runs",
	  .details =
		  "Like flock(1), and exits with the command's status. The command's own "
		  "connections are other clients: they can read, but their changes to these "
		  "keys wait for the lock. To make several changes at once, use batch. Signals are "
		  "passed on to the command, and the lock is held until it ends. A lost lock is "
		  "reported at once, and makes the status 1.",
	  .examples = "lock /LM/W3SVC/1 -- tar -czf site.tar.gz /srv/www",
	  .run = run_lock },
	{ .group = "History",
	  .name = "log",
	  .arguments = "[PATH]",
	  .options = WITH(SINCE) | WITH(COUNT) | WITH(SHOW) | WITH(REVEAL),
	  .summary = "show who changed what, newest first",
	  .details =
		  "Shows each transaction's number, time, user, program, route, message, and old "
		  "and new values. A terminal gets the latest 10, unless -n or --since is given.",
	  .examples = "log /LM/W3SVC --since 2h",
	  .run = run_log },
	{ .name = "history",
	  .arguments = "",
	  .summary = "list the versions in History/",
	  .details = "A save makes a major version, and a hand edit a minor one. A version is "
		     "written MAJOR or MAJOR.MINOR.",
	  .examples = "history",
	  .run = run_history },
	{ .name = "diff",
	  .arguments = "[VERSION [VERSION]]",
	  .options = WITH(PATH) | WITH(SHOW) | WITH(REVEAL),
	  .summary = "compare two versions, or one with memory",
	  .details = "With one version, compares it with memory; with none, compares the last save "
		     "with memory. The words saved and memory stand for those two. Lists are "
		     "compared item by item.",
	  .examples = "diff\n"
		      "diff 3 4.1 --path /LM/W3SVC",
	  .run = run_diff },
	{ .name = "rollback",
	  .arguments = "[VERSION [PATH]]",
	  .options = WITH(CHANGE) | WITH(FORCE) | WITH_OUTCOME,
	  .summary = "go back to a version, or undo one transaction",
	  .details = "A rollback is a new change, so it can be undone too. --change takes a number "
		     "from the log, of a transaction whose values no later one has "
		     "touched." KEEPS_SECRETS,
	  .examples = "rollback --change 42\n"
		      "rollback 3 /LM/W3SVC/1 --dry-run",
	  .run = run_rollback },
	{ .group = "Backups and transfer",
	  .name = "backup",
	  .arguments = "BACKUP",
	  .options = WITH(VERSION) | WITH(OVERWRITE) | WITH(DELETE) | WITH_PASSWORD,
	  .summary = "make or delete a named backup",
	  .details = "Writes the tree and the schema to MetaBack/, as the next version of that "
		     "name. With a password, its secrets open on another machine.",
	  .examples = "backup before-upgrade\n"
		      "backup before-upgrade --delete --version 0",
	  .run = run_backup },
	{ .name = "restore",
	  .arguments = "BACKUP",
	  .options = WITH(VERSION) | WITH(FORCE) | WITH_PASSWORD | WITH_OUTCOME,
	  .summary = "bring back a backup",
	  .details = "Takes the highest version, unless one is given. A restore is a new change, "
		     "so it can be undone." KEEPS_SECRETS,
	  .examples = "restore before-upgrade --dry-run",
	  .run = run_restore },
	{ .name = "backups",
	  .arguments = "[BACKUP]",
	  .summary = "list the backups",
	  .examples = "backups",
	  .run = run_backups },
	{ .name = "export",
	  .arguments = "PATH FILE",
	  .options = WITH(INHERITED) | WITH(NODE_ONLY) | WITH_PASSWORD,
	  .reads_file = true,
	  .summary = "write a subtree to a file in IIS's format",
	  .details = "FILE is private to you, and - is standard output. With a password, its "
		     "secrets open on another machine.",
	  .examples = "export /LM/W3SVC/1 site.xml",
	  .run = run_export },
	{ .name = "import",
	  .arguments = "FILE SOURCE [DEST]",
	  .options = WITH(INHERITED) | WITH(NODE_ONLY) | WITH(MERGE) | WITH(FORCE) | WITH_PASSWORD |
		     WITH_OUTCOME,
	  .summary = "bring in a subtree from such a file",
	  .details = "SOURCE is a path in the file. It replaces DEST, which is the same path "
		     "unless given. With --merge, the file wins value by value." KEEPS_SECRETS,
	  .examples = "import site.xml /LM/W3SVC/1 /LM/W3SVC/2",
	  .run = run_import },
	{ .group = "Schema",
	  .name = "schema",
	  .arguments = "[NAME]",
	  .options = WITH(CLASSES),
	  .reads_file = true,
	  .summary = "describe the properties and key types",
	  .details = "Lists all the properties, or describes one property, flag or key type.",
	  .examples = "schema AccessFlags\n"
		      "schema --classes",
	  .run = run_schema },
	{ .name = "schema add-property",
	  .arguments = "NEWNAME TYPE",
	  .options = WITH(INHERIT) | WITH(SECURE) | WITH(VOLATILE) | WITH(CLASS) | WITH(ID) |
		     WITH(USER_TYPE) | WITH(MIN) | WITH(MAX) | WITH(DEFAULT_VALUE) | WITH(FLAG) |
		     WITH(DESCRIPTION) | WITH(OVERWRITE) | WITH(DRY_RUN) | WITH(MESSAGE),
	  .summary = "define a property",
	  .details = "TYPE is DWORD, BOOL, STRING, EXPANDSZ, MULTISZ or BINARY.",
	  .examples =
		  "schema add-property ShopPort DWORD --inherit --max 65535 --class IIsWebServer",
	  .run = run_add_property },
	{ .name = "schema add-class",
	  .arguments = "NEWNAME [PROP...]",
	  .options = WITH(DESCRIPTION) | WITH(DRY_RUN) | WITH(MESSAGE),
	  .summary = "define a key type, or add properties to one",
	  .examples = "schema add-class Shop ServerComment",
	  .run = run_add_class },
	{ .name = "schema apply",
	  .arguments = "FILE",
	  .options = WITH(DRY_RUN) | WITH(MESSAGE),
	  .summary = "define those of a YAML file",
	  .details =
		  "The file has two maps from names to definitions. Under classes, the entries are "
		  "description and properties. Under properties, they are type, description, "
		  "default, min, max, flags, inherit, secure, volatile, insert_path, classes, id "
		  "and user_type. It is committed whole, and applying it again changes nothing. "
		  "A definition replaces the earlier one whole, and each difference is shown. It "
		  "is refused if a key would lose a value that it inherits.",
	  .examples = "schema apply shop.yaml",
	  .run = run_schema_apply },
	{ .group = "The daemon and its files",
	  .name = "status",
	  .arguments = "",
	  .summary = "show the state of the daemon and of MetaBase.xml",
	  .details = "Says what is pending, what became of the last save and the last hand edit, "
		     "and gives the counters. Exits with 1 while something needs attention.",
	  .examples = "status",
	  .run = run_status },
	{ .name = "handles",
	  .arguments = "",
	  .options = WITH(BREAK),
	  .summary = "list who holds or awaits a lock",
	  .examples = "handles\n"
		      "handles --break 17",
	  .run = run_handles },
	{ .name = "save",
	  .arguments = "",
	  .summary = "write MetaBase.xml and a history version now",
	  .details = "Changes are durable without it; the daemon also saves by itself.",
	  .examples = "save",
	  .run = run_save },
	{ .name = "reload",
	  .arguments = "",
	  .summary = "read the configuration and both XML files again",
	  .examples = "reload",
	  .run = run_reload },
	{ .name = "adopt",
	  .arguments = "[FILE]",
	  .options = WITH(FORCE) | WITH_OUTCOME,
	  .summary = "make the tree equal to a metabase file",
	  .details = "Takes the daemon's MetaBase.xml, or FILE, or standard input for -, whatever "
		     "its version numbers say. What the file lacks is removed. It is one "
		     "transaction, which rollback --change undoes." KEEPS_SECRETS,
	  .examples = "adopt --dry-run\n"
		      "adopt deploy/MetaBase.xml -m 'Release 12'",
	  .run = run_adopt },
	{ .name = "check",
	  .arguments = "FILE",
	  .reads_file = true,
	  .summary = "report every problem in a metabase file",
	  .details = "Prints file:line:column: message for each, and exits with 6 if there is any, "
		     "even a warning. The schema is an MBSchema.xml beside the file, else the "
		     "running daemon's, else the built-in one.",
	  .examples = "check MetaBase.xml",
	  .run = run_check },
	{ .name = "help",
	  .arguments = "[COMMAND...]",
	  .reads_file = true,
	  .summary = "show a command's options and examples",
	  .examples = "help rollback",
	  .run = run_help },
	{ .name = "__manual", .arguments = "", .run = run_manual },
	{ .name = "__complete", .arguments = "CMD...", .run = run_complete },
	{ 0 },
};
