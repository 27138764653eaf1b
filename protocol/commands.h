/*
 * Every command of the wire protocol, declared once. The daemon takes its dispatch, argument checks
 * and COMMAND DOCS from these rows, and the library learns from them what it may send twice.
 */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>

/* What a client can do when the connection is lost before the reply. */
enum command_effect {
	REPEATS, /* send it again */
	ONCE,	 /* it depended on that connection, and has left nothing behind */
	COMMITS, /* it may or may not have happened */
};

enum command_trait {
	NEEDS_READ = 1 << 0, /* these two are rights, at the path that it names */
	NEEDS_WRITE = 1 << 1,
	ADMINISTRATIVE = 1 << 3,
	CHANGES_WORKING_COPY = 1 << 4, /* needs a write handle, which its failure fails */
	CHANGES_STORE = 1 << 5,	       /* not for a daemon that serves one file */
	OFFLOADED = 1 << 6,	       /* runs on the query worker */
	MAY_OFFLOAD = 1 << 7,	       /* goes there if there is much to do */
	NEEDS_NO_DATA = 1 << 8,	       /* works even if that one file cannot be read */
	QUEUES = 1 << 9,	       /* may be in the body of a MULTI */
	SKIPS_QUEUE = 1 << 10,	       /* runs at once even there */
	OPENS_HANDLE = 1 << 11,
	CLOSES_HANDLE = 1 << 12,
	SETS_ACCESS = 1 << 13,	   /* of a handle */
	WAITS = 1 << 14,	   /* for as long as its time-out says */
	SETS_CONNECTION = 1 << 15, /* a setting that a new connection lacks */
	NEEDS_TRANSFER = 1 << 16,  /* uses what is in the connection's transfer buffer */
	FILLS_TRANSFER = 1 << 17,
	FOR_AGENT = 1 << 18,	/* for administrators, and the user that mbshare runs as */
	IS_OPERATION = 1 << 19, /* of a CHANGE, like all that change a working copy */
	NEEDS_CHANGE = 1 << 20, /* it can be nothing else */
	ONLY_OPERATION = IS_OPERATION | NEEDS_CHANGE,
	IS_QUICK = 1 << 21, /* as an operation: its work does not grow with the tree */
	ONE_KEY = 1 << 26,  /* it shows and changes no key below, so a rule for one key will do */
};

/* clang-format off */
#define OPTIONS(X) \
	X(AT) X(GLOBAL) X(KEEPSECRETS) X(PROPERTY) X(TYPED) X(UNTIL) X(USER) \
	X(AFTER) X(BEFORE) X(COUNT) X(DEFAULT) X(DRAFT) X(DRYRUN) X(FILE) X(FORCE) X(ID) \
	X(IF_DEFINED) X(INCOMPLETE) X(INHERIT) X(INHERITED) \
	X(INSERT_PATH) X(ITSELF) X(KEYSONLY) X(LEAF) X(MERGE) X(MESSAGE) X(MOVE) X(NAME) \
	X(NEAREST) X(NEW) X(NODE_ONLY) X(NULLS) X(OVERWRITE) X(PARTIAL_PATH) X(PASSWORD) X(PATH) X(PREFETCH) X(READONLY) \
	X(REPLACE) X(REVEAL) X(ROLLOUT) X(SHOW) X(SINCE) X(SINCETIME) X(SUBTREE) \
	X(ABOUT) X(ALL) X(BARE) X(CHECKING) X(DETACHED) X(FAILED) X(FOR) \
	X(TYPE) X(UNGUARDED) X(UPLOADED) X(USERTYPE) X(VERSION)

/*
 * id, group, effect, traits, syntax, summary. The daemon runs the function run_<id>.
 *
 * In the syntax, a bracket that starts with a word from OPTIONS is that option. Arguments called
 * `handle`, `path`, `to_handle` and `to_path` are resolved and checked before the function runs.
 */
#define COMMANDS(X) \
	X(ping, "connection", REPEATS, NEEDS_NO_DATA | QUEUES, \
	  "PING [text]", "Checks that the daemon answers") \
	X(echo, "connection", REPEATS, NEEDS_NO_DATA | QUEUES, \
	  "ECHO text", "Repeats the text") \
	X(hello, "connection", REPEATS, NEEDS_NO_DATA, \
	  "HELLO [2|3] [SETNAME program]", "Chooses the version of RESP") \
	X(client, "connection", REPEATS, NEEDS_NO_DATA, \
	  "CLIENT SETNAME|GETNAME|SETINFO|ID [argument...]", "Names the program at this end") \
	X(select, "connection", REPEATS, NEEDS_NO_DATA, \
	  "SELECT 0", "Accepts the only database there is") \
	X(info, "connection", REPEATS, NEEDS_NO_DATA, \
	  "INFO [section...]", "Gives the counters as text") \
	X(metrics, "connection", REPEATS, NEEDS_NO_DATA, \
	  "METRICS", "Gives the figures for monitoring") \
	X(command, "connection", REPEATS, NEEDS_NO_DATA, \
	  "COMMAND [DOCS|COUNT|LIST] [name...]", "Describes the commands") \
	X(quit, "connection", REPEATS, NEEDS_NO_DATA | SKIPS_QUEUE, \
	  "QUIT", "Closes the connection") \
	X(timeout, "connection", REPEATS, NEEDS_NO_DATA | SETS_CONNECTION, \
	  "TIMEOUT timeout_ms", "Sets how long commands wait for their own locks") \
	X(annotate, "connection", REPEATS, NEEDS_NO_DATA | SETS_CONNECTION, \
	  "ANNOTATE message", "Sets the log message for later commits") \
	\
	X(open_key, "handles", REPEATS, NEEDS_READ | OPENS_HANDLE | ONE_KEY, \
	  "OPENKEY handle path READ|WRITE|SNAPSHOT timeout_ms [ITSELF] [AT moment]", \
	  "Opens a handle on a key") \
	X(close_key, "handles", COMMITS, CLOSES_HANDLE, \
	  "CLOSEKEY handle", "Closes a handle, and commits its changes") \
	X(abort_key, "handles", ONCE, CLOSES_HANDLE, \
	  "ABORTKEY handle", "Closes a handle, and discards its changes") \
	X(change_permissions, "handles", COMMITS, NEEDS_READ | SETS_ACCESS | ONE_KEY, \
	  "CHANGEPERMISSIONS handle READ|WRITE timeout_ms", \
	  "Turns a read handle into a write handle, or back") \
	X(get_handle_info, "handles", REPEATS, 0, \
	  "GETHANDLEINFO handle", "Describes a handle") \
	X(pending, "handles", REPEATS, NEEDS_READ | ONE_KEY, \
	  "PENDING handle [SHOW n] [REVEAL] [DRYRUN]", \
	  "Lists the changes under a write handle") \
	X(if_unchanged, "handles", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY | ONE_KEY, \
	  "IFUNCHANGED handle path number [SUBTREE]", \
	  "Fails a write handle if a key has changed") \
	X(handles, "handles", REPEATS, 0, \
	  "HANDLES", "Lists the handles that are open or awaited") \
	X(break_handle, "handles", COMMITS, ADMINISTRATIVE, \
	  "BREAKHANDLE handle", "Takes a handle from its client") \
	\
	X(get_data, "reading", REPEATS, NEEDS_READ | QUEUES | ONE_KEY, \
	  "GETDATA handle path property [INHERIT] [PARTIAL_PATH] [INSERT_PATH] [DEFAULT]", \
	  "Reads a value") \
	X(get_record, "reading", REPEATS, NEEDS_READ | QUEUES | ONE_KEY, \
	  "GETRECORD handle path property [INHERIT] [PARTIAL_PATH] [INSERT_PATH] " \
	  "[DEFAULT] [REVEAL]", \
	  "Reads a value with its id, type and attributes") \
	X(get_all_data, "reading", REPEATS, NEEDS_READ | QUEUES | ONE_KEY, \
	  "GETALLDATA handle path [INHERIT] [PARTIAL_PATH] [INSERT_PATH] [REVEAL] " \
	  "[NULLS] [USERTYPE user_type] [TYPE type]", \
	  "Reads all the records of a key") \
	X(enum_data, "reading", REPEATS, NEEDS_READ | QUEUES | ONE_KEY, \
	  "ENUMDATA handle path index [INHERIT] [PARTIAL_PATH] [INSERT_PATH] [REVEAL] " \
	  "[USERTYPE user_type] [TYPE type]", \
	  "Reads one record of a key by its index") \
	X(get_config, "reading", REPEATS, NEEDS_READ | QUEUES | MAY_OFFLOAD | ONE_KEY, \
	  "GETCONFIG handle path [PARTIAL_PATH] [REVEAL] [INCOMPLETE] [TYPED]", \
	  "Reads all that is in force at a key, as JSON") \
	X(get_spellings, "reading", REPEATS, NEEDS_READ | QUEUES | ONE_KEY, \
	  "GETSPELLINGS handle path [PARTIAL_PATH]", \
	  "Reads how the values in force at a key were written in their files") \
	X(check_key, "reading", REPEATS, NEEDS_READ | ONE_KEY | OFFLOADED | QUEUES, \
	  "CHECKKEY handle path [SUBTREE]", "Lists what a key lacks, and references without a result") \
	X(get_uses, "reading", REPEATS, NEEDS_READ | ONE_KEY | OFFLOADED, \
	  "GETUSES path property", "Lists the references that depend on a value") \
	X(enum_keys, "reading", REPEATS, NEEDS_READ | QUEUES | MAY_OFFLOAD | ONE_KEY, \
	  "ENUMKEYS handle path [AFTER name] [COUNT n]", "Lists the names of a key's children") \
	X(get_child_paths, "reading", REPEATS, NEEDS_READ | QUEUES | MAY_OFFLOAD | ONE_KEY, \
	  "GETCHILDPATHS handle path [AFTER name] [COUNT n]", \
	  "Lists the paths of a key's children") \
	X(get_data_paths, "reading", REPEATS, NEEDS_READ | OFFLOADED | QUEUES, \
	  "GETDATAPATHS handle path property [AFTER path] [COUNT n]", \
	  "Lists the keys of a subtree that set a property") \
	X(dump, "reading", REPEATS, NEEDS_READ | QUEUES | MAY_OFFLOAD | ONE_KEY, \
	  "DUMP handle path [AFTER path] [COUNT n] [KEYSONLY] [REVEAL]", \
	  "Reads a subtree, a page at a time") \
	X(get_system_change_number, "reading", REPEATS, QUEUES, \
	  "GETSYSTEMCHANGENUMBER", "Gives the latest change number") \
	X(get_data_set_number, "reading", REPEATS, NEEDS_READ | QUEUES | ONE_KEY, \
	  "GETDATASETNUMBER handle path", \
	  "Gives a number that stands for a key's effective values") \
	X(get_last_change_time, "reading", REPEATS, NEEDS_READ | QUEUES | ONE_KEY, \
	  "GETLASTCHANGETIME handle path", "Gives the time of a key's last change") \
	X(counters, "reading", REPEATS, NEEDS_NO_DATA, \
	  "COUNTERS", "Passes the shared counters") \
	X(get_cached, "reading", REPEATS, NEEDS_READ | ONE_KEY, \
	  "GETCACHED path property [INHERIT] [PARTIAL_PATH] [INSERT_PATH] [DEFAULT] " \
	  "[REVEAL]", \
	  "Reads a record that may not be cached; use FETCH") \
	X(fetch, "reading", REPEATS, NEEDS_READ | ONE_KEY, \
	  "FETCH path property [INHERIT] [PARTIAL_PATH] [INSERT_PATH] [DEFAULT] [REVEAL] " \
	  "[PREFETCH]", \
	  "Reads a record and perhaps its neighbours, with the stamps that keep them valid") \
	X(search, "reading", REPEATS, NEEDS_READ | OFFLOADED | QUEUES, \
	  "SEARCH handle path text [AFTER path] [COUNT n]", \
	  "Finds the keys whose names or values contain a text, a page at a time") \
	X(compare, "reading", REPEATS, NEEDS_READ | ONE_KEY, \
	  "COMPARE handle path to_handle to_path [ALL] [REVEAL]", \
	  "Compares what is in force at two keys") \
	X(get_rights, "reading", REPEATS, QUEUES, \
	  "GETRIGHTS", "Says who the caller is, and what the access rules allow it") \
	\
	X(set_data, "changing", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY | IS_QUICK | ONE_KEY, \
	  "SETDATA handle path property [value...]", "Sets a value") \
	X(set_record, "changing", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY | IS_QUICK | ONE_KEY, \
	  "SETRECORD handle path property type user_type attributes [value...]", \
	  "Sets a value with its type and attributes") \
	X(set_null, "changing", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY | IS_QUICK | ONE_KEY, \
	  "SETNULL handle path property", "Hides the value or the map that a key inherits") \
	X(set_reference, "changing", ONCE, NEEDS_WRITE | ONE_KEY | CHANGES_WORKING_COPY | IS_QUICK, \
	  "SETREFERENCE handle path property [value...]", "Sets a value that is built from others") \
	X(put, "changing", COMMITS, NEEDS_WRITE | CHANGES_STORE | QUEUES | ONE_KEY, \
	  "PUT path property [value...]", "Opens a key, sets a value and commits") \
	X(put_record, "changing", COMMITS, NEEDS_WRITE | CHANGES_STORE | QUEUES | ONE_KEY, \
	  "PUTRECORD path property type user_type attributes [value...]", \
	  "Opens a key, sets a record and commits") \
	X(put_if, "changing", COMMITS, NEEDS_WRITE | CHANGES_STORE | QUEUES | ONE_KEY, \
	  "PUTIF number path property [value...]", "Sets a value unless the key has changed") \
	X(delete_data, "changing", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY | IS_QUICK | ONE_KEY, \
	  "DELETEDATA handle path property", "Removes a value") \
	X(delete_all_data, "changing", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY | ONE_KEY, \
	  "DELETEALLDATA handle path [USERTYPE user_type] [TYPE type]", \
	  "Removes the values of a key") \
	X(copy_data, "changing", ONCE, NEEDS_READ | CHANGES_WORKING_COPY | ONE_KEY, \
	  "COPYDATA handle path to_handle to_path [MOVE] [INHERIT] [USERTYPE user_type] " \
	  "[TYPE type]", \
	  "Copies or moves the values of a key") \
	X(promote, "changing", ONCE, NEEDS_READ | CHANGES_WORKING_COPY | ONE_KEY, \
	  "PROMOTE handle path to_handle to_path property", \
	  "Gives a key the value that is in force at another") \
	X(add_key, "changing", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY | IS_QUICK | ONE_KEY, \
	  "ADDKEY handle path [keytype]", "Adds a key") \
	X(delete_key, "changing", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY, \
	  "DELETEKEY handle path [LEAF]", "Deletes a subtree") \
	X(delete_child_keys, "changing", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY, \
	  "DELETECHILDKEYS handle path", "Deletes all below a key") \
	X(rename_key, "changing", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY, \
	  "RENAMEKEY handle path name", "Renames a key") \
	X(copy_key, "changing", ONCE, NEEDS_READ | CHANGES_WORKING_COPY, \
	  "COPYKEY handle path to_handle to_path [OVERWRITE] [NEW] [MOVE] [KEEPSECRETS]", \
	  "Copies or moves a subtree") \
	X(set_last_change_time, "changing", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY | ONE_KEY, \
	  "SETLASTCHANGETIME handle path time", "Sets the time of a key's last change") \
	\
	X(change, "planning", COMMITS, CHANGES_STORE, \
	  "CHANGE operations [UPLOADED] [MESSAGE text] [FORCE] [DRAFT name] " \
	  "[FOR seconds] [DRYRUN] [UNGUARDED] " \
	  "[REVEAL] [SHOW n]", \
	  "Commits a list of operations, or gives every problem with them") \
	X(make_key, "planning", ONCE, NEEDS_WRITE | ONLY_OPERATION | IS_QUICK | ONE_KEY, \
	  "MAKEKEY path", "Adds a key unless it exists") \
	X(load_data, "planning", ONCE, NEEDS_WRITE | ONLY_OPERATION | IS_QUICK | ONE_KEY, \
	  "LOADDATA path property type untyped spelling [value...]", \
	  "Sets a scope's value, and its spelling") \
	X(keep_data, "planning", ONCE, NEEDS_WRITE | ONLY_OPERATION | IS_QUICK | ONE_KEY, \
	  "KEEPDATA path property", "Spares a value from PRUNE") \
	X(rename_data, "planning", ONCE, NEEDS_WRITE | ONLY_OPERATION, \
	  "RENAMEDATA path old new [IF_DEFINED]", \
	  "Renames a scope's property, with its values and references") \
	X(prune, "planning", ONCE, NEEDS_WRITE | ONLY_OPERATION | ONE_KEY, \
	  "PRUNE path KEYS|SETTINGS|VALUES|DEFINITIONS", "Removes what no operation names") \
	X(from_folder, "planning", ONCE, NEEDS_WRITE | ONLY_OPERATION, \
	  "FROMFOLDER path [OVERWRITE]", "Refuses to overwrite what another route has written") \
	X(if_data, "planning", ONCE, NEEDS_READ | ONLY_OPERATION | IS_QUICK | ONE_KEY, \
	  "IFDATA path property [value...]", "Requires that a key sets this value") \
	X(if_no_data, "planning", ONCE, NEEDS_READ | ONLY_OPERATION | IS_QUICK | ONE_KEY, \
	  "IFNODATA path property", "Requires that a key does not set a property") \
	X(if_key, "planning", ONCE, NEEDS_READ | ONLY_OPERATION | IS_QUICK | ONE_KEY, \
	  "IFKEY path", "Requires that a key exists") \
	X(if_no_key, "planning", ONCE, NEEDS_READ | ONLY_OPERATION | IS_QUICK | ONE_KEY, \
	  "IFNOKEY path", "Requires that a key does not exist") \
	\
	X(enum_drafts, "drafts", REPEATS, OFFLOADED, \
	  "ENUMDRAFTS", "Lists the drafts") \
	X(get_draft, "drafts", REPEATS, OFFLOADED, \
	  "GETDRAFT name [ID id] [SHOW n] [REVEAL]", "Reads a draft") \
	X(commit_draft, "drafts", COMMITS, CHANGES_STORE, \
	  "COMMITDRAFT name [ID id] [FOR seconds] [DRYRUN] [UNGUARDED] [SHOW n]", "Commits a draft") \
	X(drop_draft, "drafts", COMMITS, CHANGES_STORE, \
	  "DROPDRAFT name [ID id]", "Discards a draft") \
	X(rollout, "drafts", COMMITS, CHANGES_STORE, \
	  "ROLLOUT name waves bake_ms [ID id] [DETACHED]", \
	  "Begins to show a draft to more and more consumers, and to commit it last") \
	X(enum_rollouts, "drafts", REPEATS, 0, \
	  "ENUMROLLOUTS [ID id]", "Says how the rollouts stand") \
	X(stop_rollout, "drafts", REPEATS, CHANGES_STORE, \
	  "STOPROLLOUT id", "Ends a rollout with no commit") \
	\
	X(enum_trials, "trials", REPEATS, OFFLOADED | ONE_KEY, \
	  "ENUMTRIALS path [INHERITED] [NODE_ONLY] [SHOW n] [REVEAL]", "Lists what is on trial") \
	X(confirm, "trials", COMMITS, CHANGES_STORE, \
	  "CONFIRM number [ID id] [DRYRUN]", "Keeps a change that is on trial") \
	\
	X(multi, "transactions", ONCE, NEEDS_NO_DATA | SKIPS_QUEUE, \
	  "MULTI", "Starts to queue requests") \
	X(exec, "transactions", COMMITS, NEEDS_NO_DATA | SKIPS_QUEUE, \
	  "EXEC", "Runs the queued requests as one transaction") \
	X(discard, "transactions", ONCE, NEEDS_NO_DATA | SKIPS_QUEUE, \
	  "DISCARD", "Drops the queued requests") \
	X(watch, "transactions", ONCE, NEEDS_NO_DATA, \
	  "WATCH [key...]", "Is refused, and so is the EXEC that follows; use PUTIF") \
	X(unwatch, "transactions", ONCE, NEEDS_NO_DATA, \
	  "UNWATCH", "Takes back a refused WATCH") \
	\
	X(changes, "changes", ONCE, NEEDS_READ | WAITS | ONE_KEY, \
	  "CHANGES since path timeout_ms [REVEAL]", \
	  "Gives the changes after a change number, or waits for one") \
	X(log, "changes", REPEATS, NEEDS_READ | OFFLOADED | ONE_KEY, \
	  "LOG path [SINCE number] [SINCETIME time] [BEFORE number] [COUNT n] [SHOW n] " \
	  "[REVEAL] [UNTIL moment] [PROPERTY name] [USER name] [INHERITED]", \
	  "Gives the latest transactions") \
	\
	X(guard, "guards", REPEATS, NEEDS_READ | NEEDS_WRITE | CHANGES_STORE | SETS_CONNECTION, \
	  "GUARD path timeout_ms [NAME name] [NEAREST key] [NODE_ONLY]", \
	  "Asks to approve each change to what a subtree sees") \
	X(forget_guard, "guards", COMMITS, CHANGES_STORE, \
	  "FORGETGUARD name", "Stops requiring a named guard") \
	X(proposal, "guards", ONCE, WAITS | OPENS_HANDLE, \
	  "PROPOSAL timeout_ms [SINCE number] [REVEAL]", \
	  "Gives a guard the change to decide, or waits for one") \
	X(approve, "guards", ONCE, CLOSES_HANDLE, \
	  "APPROVE handle", "Lets a proposed change through") \
	X(refuse, "guards", ONCE, CLOSES_HANDLE, \
	  "REFUSE handle reason", "Refuses a proposed change") \
	X(pass_guards, "guards", REPEATS, ADMINISTRATIVE | NEEDS_NO_DATA | SETS_CONNECTION, \
	  "PASSGUARDS ON|OFF", "Has later commits ask no guard") \
	\
	X(follow, "consumers", REPEATS, NEEDS_READ | ONE_KEY | WAITS, \
	  "FOLLOW path name timeout_ms [SINCE version] [CHECKING] [FAILED message] " \
	  "[ABOUT version] [ROLLOUT] [REVEAL] [TYPED] [BARE] [NEAREST key] [SUBTREE]", \
	  "Says how a program fares with its settings, and waits for the next") \
	X(report, "consumers", REPEATS, NEEDS_READ | ONE_KEY | SETS_CONNECTION, \
	  "REPORT path name [failure]", "Says how a program fares that follows no settings") \
	X(consumers, "consumers", REPEATS, ONE_KEY, \
	  "CONSUMERS path", "Lists this host's consumers of a subtree") \
	X(share_consumers, "consumers", REPEATS, ONE_KEY | CHANGES_STORE, \
	  "SHARECONSUMERS name path", "Lists those of a share's other hosts") \
	\
	X(share_create, "sharing", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "SHARECREATE name path key [REPLACE] [FORCE]", "Begins to share a subtree") \
	X(share_join, "sharing", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "SHAREJOIN name key [REPLACE] [READONLY] [DRYRUN] [SHOW n]", \
	  "Takes a share from etcd, and follows it") \
	X(share_leave, "sharing", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "SHARELEAVE name", "Keeps a share's subtree as a local one") \
	X(share_status, "sharing", REPEATS, ADMINISTRATIVE | CHANGES_STORE, \
	  "SHARESTATUS name", "Says how each host stands with a share") \
	X(share_ready, "sharing", REPEATS, NEEDS_READ | ONE_KEY, \
	  "SHAREREADY path [SUBTREE]", "Fails while a key's share has yet to be joined") \
	X(share_forget, "sharing", REPEATS, ADMINISTRATIVE | CHANGES_STORE, \
	  "SHAREFORGET name host", "Removes a host's report") \
	X(share_add_key, "sharing", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "SHAREADDKEY name key", "Gives this host a share's next key") \
	X(share_rekey, "sharing", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "SHAREREKEY name [FORCE]", "Changes a share to its next key, on all hosts") \
	\
	X(share_job, "agent", ONCE, FOR_AGENT | CHANGES_STORE | WAITS, \
	  "SHAREJOB host name timeout_ms", "Gives the agent something to do in etcd, or waits") \
	X(share_busy, "agent", ONCE, FOR_AGENT | CHANGES_STORE, \
	  "SHAREBUSY job", "Says that a job is still under way") \
	X(share_done, "agent", ONCE, FOR_AGENT | CHANGES_STORE, \
	  "SHAREDONE job verdict sentence records [UPLOADED]", "Says how a job went") \
	X(share_head, "agent", REPEATS, FOR_AGENT | CHANGES_STORE, \
	  "SHAREHEAD name mine theirs", "Compares this host's head with etcd's") \
	X(share_apply, "agent", ONCE, FOR_AGENT | CHANGES_STORE, \
	  "SHAREAPPLY name records [UPLOADED]", "Applies entries of a share's log") \
	X(share_load, "agent", ONCE, FOR_AGENT | CHANGES_STORE, \
	  "SHARELOAD name records [UPLOADED]", "Catches up from a snapshot") \
	X(share_snapshot, "agent", REPEATS, FOR_AGENT | CHANGES_STORE | FILLS_TRANSFER, \
	  "SHARESNAPSHOT name", "Puts a share's snapshot in the transfer buffer") \
	X(share_report, "agent", REPEATS, FOR_AGENT | CHANGES_STORE, \
	  "SHAREREPORT name [failure] [warning] [found]", "Gives this host's head, and its report for the others") \
	\
	X(save_data, "files", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "SAVEDATA", "Writes MetaBase.xml") \
	X(reload, "files", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "RELOAD", "Reads the configuration and both files again") \
	X(rekey, "files", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "REKEY [DRYRUN]", "Seals all secrets under a new key") \
	X(status, "files", REPEATS, 0, \
	  "STATUS", "Says how things stand") \
	X(enum_history, "files", REPEATS, OFFLOADED, \
	  "ENUMHISTORY", "Lists the versions in the history") \
	X(diff, "files", REPEATS, NEEDS_READ, \
	  "DIFF from to path [SHOW n] [REVEAL]", "Compares two versions") \
	X(restore_history, "files", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "RESTOREHISTORY version|LATEST [PATH path] [FORCE] [DRAFT name] " \
	  "[FOR seconds] [DRYRUN] [SHOW n]", \
	  "Goes back to a version, as a new change") \
	X(undo, "files", COMMITS, CHANGES_STORE, \
	  "UNDO number [ID id] [MERGE] [FORCE] [DRAFT name] " \
	  "[FOR seconds] [DRYRUN] [SHOW n]", "Takes back one transaction") \
	X(backup, "files", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "BACKUP name [VERSION n|NEXT|HIGHEST] [OVERWRITE] [PASSWORD password]", \
	  "Makes a backup") \
	X(restore, "files", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "RESTORE name [VERSION n|HIGHEST] [PASSWORD password] [FORCE] [DRAFT name] " \
	  "[FOR seconds] [DRYRUN] [SHOW n]", \
	  "Goes back to a backup, as a new change") \
	X(enum_backups, "files", REPEATS, ADMINISTRATIVE | OFFLOADED, \
	  "ENUMBACKUPS [name]", "Lists the backups") \
	X(delete_backup, "files", COMMITS, ADMINISTRATIVE | CHANGES_STORE, \
	  "DELETEBACKUP name [VERSION n|HIGHEST]", "Deletes a backup") \
	X(upload, "files", ONCE, NEEDS_NO_DATA | NEEDS_TRANSFER | FILLS_TRANSFER, \
	  "UPLOAD [bytes]", "Adds to the transfer buffer") \
	X(download, "files", ONCE, NEEDS_NO_DATA | NEEDS_TRANSFER, \
	  "DOWNLOAD", "Takes from the transfer buffer") \
	X(export, "files", REPEATS, NEEDS_READ | FILLS_TRANSFER, \
	  "EXPORT path [INHERITED] [NODE_ONLY] [PASSWORD password]", \
	  "Puts a subtree in the transfer buffer") \
	X(import, "files", COMMITS, CHANGES_STORE | NEEDS_TRANSFER, \
	  "IMPORT source destination [INHERITED] [NODE_ONLY] [MERGE] [PASSWORD password] " \
	  "[KEEPSECRETS] [FILE name] [FORCE] [DRAFT name] " \
	  "[FOR seconds] [DRYRUN] [SHOW n]", \
	  "Imports the file in the transfer buffer") \
	X(edit, "files", COMMITS, NEEDS_WRITE | CHANGES_STORE | NEEDS_TRANSFER, \
	  "EDIT path original_size [FORCE] [DRAFT name] [FOR seconds] [DRYRUN] [SHOW n]", \
	  "Commits the difference between two exports") \
	X(adopt, "files", COMMITS, ADMINISTRATIVE | CHANGES_STORE | NEEDS_TRANSFER, \
	  "ADOPT [UPLOADED] [FILE name] [FORCE] [DRAFT name] [FOR seconds] [DRYRUN] [SHOW n]", \
	  "Makes the tree equal to a file") \
	X(check, "files", ONCE, NEEDS_NO_DATA | NEEDS_TRANSFER, \
	  "CHECK", "Lists the problems with a file") \
	\
	X(get_schema, "schema", REPEATS, OFFLOADED | QUEUES, \
	  "GETSCHEMA [name]", "Describes properties and key types") \
	X(set_schema, "schema", COMMITS, ADMINISTRATIVE | CHANGES_STORE | IS_OPERATION, \
	  "SETSCHEMA [DRYRUN] [DESCRIBE] definition...", "Defines properties and key types") \
	X(get_scope, "schema", REPEATS, NEEDS_READ | QUEUES | MAY_OFFLOAD | ONE_KEY, \
	  "GETSCOPE handle path [GLOBAL]", "Describes the scope that a path lies in") \
	X(set_scope, "schema", ONCE, NEEDS_WRITE | CHANGES_WORKING_COPY, \
	  "SETSCOPE handle path definition...", "Defines or removes properties of a scope")
/* clang-format on */

enum option {
#define X(name) OPTION_##name,
	OPTIONS(X)
#undef X
	OPTIONS_KNOWN
};

enum command_id {
#define X(id, ...) COMMAND_##id,
	COMMANDS(X)
#undef X
	COMMAND_COUNT
};

struct command {
	enum command_id id;
	enum command_effect effect;
	unsigned traits;
	const char *group, *syntax, *summary;

	/* Read from the syntax. The places are indexes of arguments, or -1. */
	char name[24];
	size_t least, most;
	uint64_t options, options_with_value;
	int handle, path, to_handle, to_path;
};

/* All are safe on any thread. */
const struct command *command_at(size_t id);
const struct command *command_find(struct span name); /* in any case; NULL for none */
const char *option_name(enum option option);
/* `among` has a bit for each option to try. Gives -1 for none. */
int option_find(struct span word, uint64_t among);
