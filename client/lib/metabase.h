/*
 * libmetabase - read, change and follow the settings that metabased keeps
 *
 * Settings are properties of keys, and keys form a tree with paths like /LM/W3SVC/1. A path is
 * relative to the handle that comes with it; NULL and "" are the handle's own key. A property is
 * a name in any case, a numeric id, or the name of a flag. Text is UTF-8. Times are microseconds
 * since 1970. The library never prints, exits, starts a thread or touches a signal handler, and
 * its descriptors are closed on exec.
 *
 * Errors: A call that can fail returns an mb_status, and mb_error() then has the reason. After a
 * failure its results are zero or NULL.
 *
 * Memory: Arguments are borrowed for the call. A returned mb_value is the caller's until
 * mb_value_clear(), and any other returned pointer until mb_free(), which also releases all that
 * it points to. Results are read-only, and outlive their client. Members called reserved are room
 * to grow: leave them zero. Later releases may add statuses, flags and kinds.
 *
 * Threads: A client, batch or watch may be used by any thread, but by one at a time. A call that
 * overlaps another on the same client or watch does nothing and returns MB_MISUSE, as will
 * closing a write handle that was open then. Different clients are independent, and results may be
 * read and released by any thread. mb_share() lets threads use one client at the same time.
 *
 * Fork: A child never uses its parent's connection. Its first call on an inherited client makes a
 * connection of its own, on which the parent's handles are invalid. An inherited watch returns
 * MB_MISUSE and can only be closed. A child that does not exec should use or close what it has
 * inherited, since until then its copy of the socket keeps a killed parent's handles open. An
 * inherited client that is shared returns MB_MISUSE, and can only be disconnected.
 *
 * Restarts: A call that finds its connection dead makes a new one, with the same time-out and
 * annotation, and a read that was cut off is tried once more. Handles die with their connection.
 * A write is never repeated: if the connection is lost once a commit has been sent, the status is
 * MB_OUTCOME_UNKNOWN.
 */
#ifndef METABASE_H
#define METABASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

/* == Statuses == */

/* Those below 100 are the error codes of the wire protocol; the others arise in the library. */
typedef enum mb_status {
	MB_OK = 0,
	MB_ERROR = 1,		/* a bad request, or a code newer than this library */
	MB_PATH_NOT_FOUND = 2,	/* no such key */
	MB_DATA_NOT_FOUND = 3,	/* no such value or definition */
	MB_PATH_BUSY = 4,	/* the lock was not granted in time */
	MB_ACCESS_DENIED = 5,	/* by the access rules, or not a write handle */
	MB_INVALID_HANDLE = 6,	/* closed, broken, or lost with its connection */
	MB_INVALID_DATA = 7,	/* a bad name, value or file */
	MB_ALREADY_EXISTS = 8,	/* a key or a backup */
	MB_CHANGES_LOST = 9,	/* the log no longer reaches back that far */
	MB_CONFLICT = 10,	/* changed meanwhile: since a change number, or by another host */
	MB_LIMIT_EXCEEDED = 11, /* the sentence names the limit */
	MB_DISK_ERROR = 12,	/* refused, and nothing changed */
	MB_FILE_LOCKED = 13,	/* saved to History/ only */
	MB_FILE_READ_ONLY = 14, /* saved to History/ only */
	MB_FILE_CHANGED = 15,	/* saved to History/ only */
	MB_SEALED = 16,		/* the key to this secret is not here */
	MB_WRONG_PASSWORD = 17, /* wrong, or missing */
	MB_VERSION_NOT_FOUND = 18, /* no such version, backup or change */
	MB_SHUTTING_DOWN = 19,	   /* not carried out */
	MB_REFUSED = 20,	   /* by a guard, whose reason is in the sentence */
	MB_UNAVAILABLE = 21,	   /* a share cannot reach etcd, or is frozen; nothing changed */

	MB_NO_DAEMON = 100,    /* cannot connect; nothing was sent */
	MB_DISCONNECTED = 101, /* the connection was lost; nothing was committed */
	MB_OUTCOME_UNKNOWN =
		102, /* the daemon, or etcd, was lost during a commit: read to find out */
	MB_PROTOCOL_ERROR = 103,   /* a reply that makes no sense */
	MB_NO_MEMORY = 104,	   /* in this process */
	MB_INVALID_ARGUMENT = 105, /* refused by the library */
	MB_MISUSE = 106,	   /* against the rules for threads or fork */
	MB_TIMED_OUT = 107	   /* nothing arrived in time */
} mb_status;

/* The name without its prefix, such as "PATH_BUSY". */
const char *mb_status_name(mb_status status);

/* The release of the library. */
const char *mb_version(void);

/* == Values == */

typedef enum mb_type {
	MB_NONE = 0, /* no value; as a filter, any type */
	MB_DWORD = 1,
	MB_STRING = 2,
	MB_BINARY = 3,
	MB_EXPANDSZ = 4,
	MB_MULTISZ = 5
} mb_type;

/* Only the members that belong to the type are set. A BOOL is a DWORD. */
typedef struct mb_value {
	mb_type type;
	uint32_t dword;
	const char *string;	  /* STRING and EXPANDSZ */
	const char *const *items; /* MULTISZ; when returned, a NULL follows the last */
	const void *bytes;	  /* BINARY */
	size_t size;		  /* of items or bytes; of a returned string, its length */
	void *owner;		  /* the library's */
	void *reserved[2];
} mb_value;

/* These make a value to pass in. It borrows its argument, and needs no clearing. */
mb_value mb_dword(uint32_t number);
mb_value mb_string(const char *text);
mb_value mb_expandsz(const char *text);
mb_value mb_multisz(const char *const *items, size_t count);
mb_value mb_binary(const void *bytes, size_t size);

/* Releases a returned value and zeroes it. Harmless on any other value, and on NULL. */
void mb_value_clear(mb_value *value);

/* Releases any other result. Harmless on NULL. */
void mb_free(void *result);

/* Attributes of a record. */
#define MB_ATTRIBUTE_INHERIT 0x01u
#define MB_ATTRIBUTE_SECURE 0x04u
#define MB_ATTRIBUTE_REFERENCE 0x08u
#define MB_ATTRIBUTE_VOLATILE 0x10u
#define MB_ATTRIBUTE_INSERT_PATH 0x40u

/* User types of a record. */
#define MB_USER_TYPE_SERVER 1u
#define MB_USER_TYPE_FILE 2u
#define MB_USER_TYPE_WAM 100u
#define MB_USER_TYPE_ASP 101u

/* Marks on a returned record. */
#define MB_MARK_INHERITED 0x01u	  /* comes from the key in origin */
#define MB_MARK_HIDDEN 0x02u	  /* a secret, not revealed: the value has only its type */
#define MB_MARK_SEALED 0x04u	  /* a secret that cannot be opened: string is its sealed hex */
#define MB_MARK_CUSTOM 0x08u	  /* not as the schema describes it */
#define MB_MARK_BOOL 0x10u	  /* the schema calls it a BOOL */
#define MB_MARK_UNFIT 0x20u	  /* text from the file that is not a valid value */
#define MB_MARK_DEFAULT 0x40u	  /* the schema's default */
#define MB_MARK_SCOPED 0x80u	  /* a scope defines it */
#define MB_MARK_NUMERIC 0x100u	  /* text that is an int or a float */
#define MB_MARK_TRUTH 0x200u	  /* text that is a bool */
#define MB_MARK_JSON 0x400u	  /* text that is json */
#define MB_MARK_GLOBAL 0x800u	  /* in a subtree: it lies in a scope, and only its id sets it */
#define MB_MARK_NULL 0x1000u	  /* with MB_MARK_HIDDEN: no value, but hides an inherited one */
#define MB_MARK_RESULT 0x2000u	  /* the value is the result of a reference */
#define MB_MARK_NO_RESULT 0x4000u /* with MB_MARK_HIDDEN: a reference that has no result */

/* A value with all that is known about it. */
typedef struct mb_record {
	uint32_t id, user_type, attributes, marks;
	const char *name;
	const char *text;   /* how a DWORD reads, such as "TRUE", or NULL */
	const char *origin; /* the key that it is inherited from, or NULL */
	mb_value value;
	/* NULL, or the text of the reference that gives the value. MB_NONE if it is withheld. */
	const mb_value *reference;
	void *reserved[3];
} mb_record;

typedef struct mb_records {
	size_t count;
	const mb_record *items;
	void *reserved[2];
} mb_records;

/* Names or paths. */
typedef struct mb_names {
	size_t count;
	const char *const *items;
	void *reserved[2];
} mb_names;

/* Flags. Each function says which it takes, and refuses the others. */
#define MB_READ 0x00001u	 /* a handle that shares its lock with readers */
#define MB_WRITE 0x00002u	 /* a handle that is a transaction */
#define MB_SNAPSHOT 0x00004u	 /* a handle that takes no lock, and sees one state */
#define MB_INHERIT 0x00008u	 /* inherited values too */
#define MB_PARTIAL_PATH 0x00010u /* for a missing key, inherit from its nearest ancestor */
#define MB_INSERT_PATH 0x00020u	 /* replace <%INSERT_PATH%> by the path */
#define MB_DEFAULT 0x00040u	 /* fall back on the schema's default */
#define MB_REVEAL 0x00080u	 /* open the secrets that the caller may see */
#define MB_KEYS_ONLY 0x00100u	 /* no records but KeyType */
#define MB_MOVE 0x00200u	 /* remove the source */
#define MB_OVERWRITE 0x00400u	 /* replace what is there */
#define MB_NODE_ONLY 0x00800u	 /* the key without its children */
#define MB_MERGE 0x01000u	 /* keep what the file does not set */
#define MB_DRY_RUN 0x02000u	 /* give the outcome, and commit nothing */
#define MB_FORCE 0x04000u	 /* override a conflict or MB_SEALED, or make a secret plain */
#define MB_ITSELF 0x08000u	 /* a write handle that may create or delete its own key */
#define MB_UNGUARDED 0x10000u	 /* a dry run that asks no guard */
#define MB_NULLS 0x100000u	 /* list the nulls that hide inherited values too */
#define MB_BARE 0x4000000u	 /* a consumer that reads its settings by itself */
#define MB_SUBTREE 0x8000000u	 /* the keys below count too */

/* == Connecting == */

typedef struct mb_client mb_client;

#define MB_SYSTEM_SOCKET "/run/metabase/metabase.sock"

/* A NULL path means $METABASE_SOCKET, and then the system's socket. */
mb_status mb_connect(const char *socket_path, mb_client **client);

/*
 * The same, but the first call that needs the daemon connects, and fails if that does. A read then
 * travels with the greeting, which saves a round trip.
 */
mb_status mb_client_new(const char *socket_path, mb_client **client);

/* Takes over a connected socket, even if it fails. Such a client cannot reconnect. */
mb_status mb_connect_fd(int fd, mb_client **client);

/* Frees the client. Changes under its open handles are discarded. Harmless on NULL. */
void mb_disconnect(mb_client *client);

/*
 * The sentence for the client's last failure, valid until its next call and safe to print. For
 * NULL, the reason why this thread's last attempt to connect failed.
 */
const char *mb_error(const mb_client *client);

/* Checks that the daemon answers. */
mb_status mb_ping(mb_client *client);

/* How long calls that take their own lock, such as mb_put(), wait for it. 5,000 at first. */
mb_status mb_set_timeout(mb_client *client, uint32_t timeout_ms);

#define MB_FOREVER UINT32_MAX

/*
 * How long the daemon may stay silent, waits for locks included, before the connection is given
 * up with MB_TIMED_OUT or MB_OUTCOME_UNKNOWN. MB_FOREVER at first.
 */
mb_status mb_set_reply_timeout(mb_client *client, uint32_t timeout_ms);

/* The log message for this client's later commits; NULL for none. */
mb_status mb_annotate(mb_client *client, const char *message);

/* Empties the cache of mb_get() and sets its bound, 32 MiB at first. 0 turns it off. */
mb_status mb_set_cache_size(mb_client *client, size_t bytes);

/*
 * Lets any number of threads use the client at once, with one connection and one cache. Call it,
 * mb_set_draft(), mb_set_trial() and mb_set_listed_changes() before they start, and mb_disconnect()
 * after they are done. Reads from the cache run side by side and never wait for the daemon. All
 * other calls take turns, so one that waits, for a lock or in mb_changes(), holds up the rest.
 * mb_error() gives the calling thread's last failure on a shared client. Handles, settings and the
 * transfer buffer are common to all the threads. Do not cancel a thread while it is in a call.
 */
mb_status mb_share(mb_client *client);

/* == Handles == */

typedef uint64_t mb_handle;

/* The master handle: always open, read-only, and never blocked. */
#define MB_ROOT UINT64_C(0)

/*
 * Locks a key with its ancestors and descendants. `access` is MB_READ, MB_WRITE (with or without
 * MB_READ) or MB_SNAPSHOT. With MB_WRITE | MB_ITSELF only the parent need exist, and the path ""
 * adds or deletes the key, while the keys beside it stay free for others.
 */
mb_status mb_open_key(mb_client *client, mb_handle parent, const char *path, unsigned access,
		      uint32_t timeout_ms, mb_handle *handle);

/*
 * Releases the handle, and returns once its changes are durable. If one of them has failed, other
 * than with MB_ALREADY_EXISTS or MB_DATA_NOT_FOUND, discards them all and returns that failure.
 */
mb_status mb_close_key(mb_client *client, mb_handle handle);

/* Releases the handle and discards its changes. */
mb_status mb_abort_key(mb_client *client, mb_handle handle);

/* Goes up to MB_WRITE, waiting for other readers, or down to MB_READ, which commits. */
mb_status mb_change_permissions(mb_client *client, mb_handle handle, unsigned access,
				uint32_t timeout_ms);

typedef struct mb_handle_info {
	const char *path;
	unsigned access; /* MB_READ, MB_READ | MB_WRITE or MB_SNAPSHOT */
	uint64_t number; /* the change number when it was opened */
	void *reserved[4];
} mb_handle_info;

mb_status mb_get_handle_info(mb_client *client, mb_handle handle, mb_handle_info **info);

/* Fails the write handle with MB_CONFLICT if the key has changed since that change number. */
mb_status mb_if_unchanged(mb_client *client, mb_handle handle, const char *path, uint64_t number);

/* Takes a handle from any client, and discards its changes. */
mb_status mb_break_handle(mb_client *client, mb_handle handle);

/* == Reading == */

/*
 * Reads a value, and opens it if it is a secret. Flags: MB_INHERIT, MB_PARTIAL_PATH,
 * MB_INSERT_PATH and MB_DEFAULT. Through MB_ROOT, a repeated read comes from the cache with no
 * system call, and is never stale. Secrets are not cached. One that cannot be opened gives
 * MB_SEALED. Text from the file that is not a valid value gives MB_INVALID_DATA.
 */
mb_status mb_get(mb_client *client, mb_handle handle, const char *path, const char *property,
		 unsigned flags, mb_value *value);

/*
 * mb_get() for a number or a truth value, with the same flags and the same cache, and nothing to
 * release. Each takes any text that is valid for its type, and a DWORD or BOOL as if its digits
 * were that text. Anything else gives MB_INVALID_DATA: 0.5 as an int, 2 as a bool, or a number
 * without a unit as a duration. A duration is in nanoseconds.
 */
mb_status mb_get_int(mb_client *client, mb_handle handle, const char *path, const char *property,
		     unsigned flags, int64_t *number);
mb_status mb_get_float(mb_client *client, mb_handle handle, const char *path, const char *property,
		       unsigned flags, double *number);
mb_status mb_get_bool(mb_client *client, mb_handle handle, const char *path, const char *property,
		      unsigned flags, bool *truth);
mb_status mb_get_duration(mb_client *client, mb_handle handle, const char *path,
			  const char *property, unsigned flags, int64_t *nanoseconds);
mb_status mb_get_size(mb_client *client, mb_handle handle, const char *path, const char *property,
		      unsigned flags, uint64_t *bytes);

/*
 * All that is in force at a key as one JSON object, from one state: own, inherited and default
 * values, nested at the dots of their names. Flags: MB_PARTIAL_PATH and MB_REVEAL. Without
 * MB_REVEAL, a secret is the string "(secret)". It is not cached. Release it with mb_free().
 */
mb_status mb_get_config(mb_client *client, mb_handle handle, const char *path, unsigned flags,
			char **json);

/* Flags: those of mb_get(), and MB_REVEAL. */
mb_status mb_get_record(mb_client *client, mb_handle handle, const char *path, const char *property,
			unsigned flags, mb_record **record);

/*
 * A key's records in order of id, or those of one user type or type; 0 and MB_NONE mean any.
 * Flags: MB_INHERIT, MB_PARTIAL_PATH, MB_INSERT_PATH, MB_REVEAL and, only here, MB_NULLS.
 */
mb_status mb_get_all_data(mb_client *client, mb_handle handle, const char *path, unsigned flags,
			  uint32_t user_type, mb_type type, mb_records **records);

/* One of those records, counting from 0; MB_DATA_NOT_FOUND past the end. */
mb_status mb_enum_data(mb_client *client, mb_handle handle, const char *path, uint32_t index,
		       unsigned flags, uint32_t user_type, mb_type type, mb_record **record);

/*
 * The children's names, the children's paths, and the keys of a subtree that set a property. A
 * long list is fetched in pages, and still shows one state of the tree.
 */
mb_status mb_enum_keys(mb_client *client, mb_handle handle, const char *path, mb_names **names);
mb_status mb_get_child_paths(mb_client *client, mb_handle handle, const char *path,
			     mb_names **paths);
mb_status mb_get_data_paths(mb_client *client, mb_handle handle, const char *path,
			    const char *property, mb_names **paths);

typedef struct mb_key {
	const char *path;   /* relative to the handle */
	mb_records records; /* its own */
	void *reserved[2];
} mb_key;

typedef struct mb_subtree {
	uint64_t number; /* the change number that it reflects: follow changes from here */
	size_t count;
	const mb_key *keys; /* parents before their children */
	void *reserved[4];
} mb_subtree;

/* One state of a key and all below it. Flags: MB_KEYS_ONLY and MB_REVEAL. */
mb_status mb_get_subtree(mb_client *client, mb_handle handle, const char *path, unsigned flags,
			 mb_subtree **subtree);

/* The latest change number. It only ever grows. */
mb_status mb_get_system_change_number(mb_client *client, uint64_t *number);

/* A number that is equal for keys with equal effective values. */
mb_status mb_get_data_set_number(mb_client *client, mb_handle handle, const char *path,
				 uint64_t *number);

/* When the key last changed. */
mb_status mb_get_last_change_time(mb_client *client, mb_handle handle, const char *path,
				  uint64_t *time);

/* == Changing under a write handle == */

/* Sets a value on a key that exists. Its type must be the schema's; STRING passes for EXPANDSZ. */
mb_status mb_set(mb_client *client, mb_handle handle, const char *path, const char *property,
		 mb_value value);

/* Sets a value from text, as a user would type it; one word for each item of a list. */
mb_status mb_set_text(mb_client *client, mb_handle handle, const char *path, const char *property,
		      const char *const *words, size_t count);

/*
 * The same for a reference, such as "${db.host}:${/apps/db:port}", in a scope. Every read gives its
 * result. In each item of a list and each string of a json value, any other $ is written $$.
 */
mb_status mb_set_reference(mb_client *client, mb_handle handle, const char *path,
			   const char *property, const char *const *words, size_t count);

#define MB_FROM_SCHEMA UINT32_MAX

/* Sets a value with a user type and attributes, either of which may be MB_FROM_SCHEMA. */
mb_status mb_set_record(mb_client *client, mb_handle handle, const char *path, const char *property,
			uint32_t user_type, uint32_t attributes, mb_value value);

/* MB_DATA_NOT_FOUND if the key does not set it. For a flag, clears its bit. */
mb_status mb_delete_data(mb_client *client, mb_handle handle, const char *path,
			 const char *property);

/* Deletes a key's values, or those of one user type or type; 0 and MB_NONE mean any. */
mb_status mb_delete_all_data(mb_client *client, mb_handle handle, const char *path,
			     uint32_t user_type, mb_type type);

/* Copies values, chosen in the same way, to a key that exists. Flags: MB_MOVE and MB_INHERIT. */
mb_status mb_copy_data(mb_client *client, mb_handle from, const char *from_path, mb_handle to,
		       const char *to_path, unsigned flags, uint32_t user_type, mb_type type);

/* Creates a key and its missing parents. `key_type` may be NULL. */
mb_status mb_add_key(mb_client *client, mb_handle handle, const char *path, const char *key_type);

/* Deletes a key below the handle with all below it, or only what is below it. */
mb_status mb_delete_key(mb_client *client, mb_handle handle, const char *path);
mb_status mb_delete_child_keys(mb_client *client, mb_handle handle, const char *path);

/* The new name has no separator. */
mb_status mb_rename_key(mb_client *client, mb_handle handle, const char *path, const char *name);

/*
 * Copies a subtree. Flags: MB_MOVE, and MB_OVERWRITE, which wipes an existing destination instead
 * of merging into it. A move is one transaction only if both handles are the same.
 */
mb_status mb_copy_key(mb_client *client, mb_handle from, const char *from_path, mb_handle to,
		      const char *to_path, unsigned flags);

/* Sets the time that mb_get_last_change_time() gives. */
mb_status mb_set_last_change_time(mb_client *client, mb_handle handle, const char *path,
				  uint64_t time);

/* == Changing in one round trip == */

/* Opens the key, sets the value as mb_set() does, and commits. */
mb_status mb_put(mb_client *client, const char *path, const char *property, mb_value value);

/* The same from text, as mb_set_text() takes it. */
mb_status mb_put_text(mb_client *client, const char *path, const char *property,
		      const char *const *words, size_t count);

/* As mb_put(), or MB_CONFLICT if the key has changed since that change number. */
mb_status mb_put_if(mb_client *client, uint64_t number, const char *path, const char *property,
		    mb_value value);

/* Changes that are gathered in memory, to be committed as one transaction. */
typedef struct mb_batch mb_batch;

/*
 * Begins a batch whose paths are relative to `path`, the key that it will lock. NULL if memory has
 * run out, which the other functions accept and mb_batch_commit() reports.
 */
mb_batch *mb_batch_new(const char *path);

/* Each adds the change that its mb_ namesake makes. mb_batch_commit() reports a bad argument. */
void mb_batch_set(mb_batch *batch, const char *path, const char *property, mb_value value);
void mb_batch_set_record(mb_batch *batch, const char *path, const char *property,
			 uint32_t user_type, uint32_t attributes, mb_value value);
void mb_batch_set_reference(mb_batch *batch, const char *path, const char *property,
			    const char *const *words, size_t count);
void mb_batch_delete_data(mb_batch *batch, const char *path, const char *property);
void mb_batch_add_key(mb_batch *batch, const char *path, const char *key_type);
void mb_batch_delete_key(mb_batch *batch, const char *path);
void mb_batch_if_unchanged(mb_batch *batch, const char *path, uint64_t number);

/* Adds any change of the wire protocol, with LAST as its handle. See mb_command(). */
void mb_batch_command(mb_batch *batch, size_t count, const char *const *words, const size_t *sizes);

/*
 * Commits all of the batch or none, by the rules of mb_close_key(). `failed`, unless NULL, gets
 * the index of the change that was at fault, or SIZE_MAX. The batch can be committed again.
 */
mb_status mb_batch_commit(mb_client *client, const mb_batch *batch, size_t *failed);

/*
 * Instead makes the changes, in one round trip, under the write handle that the client opened last,
 * and leaves that open. Their paths are then relative to the handle. `failed` is as above.
 */
mb_status mb_batch_send(mb_client *client, const mb_batch *batch, size_t *failed);

typedef struct mb_failure {
	size_t index; /* of the change in its batch */
	mb_status status;
	const char *sentence;
	void *reserved[2];
} mb_failure;

typedef struct mb_failures {
	size_t count;
	const mb_failure *items;
	void *reserved[2];
} mb_failures;

/*
 * As mb_batch_send(), but lists every change that fails, with MB_ALREADY_EXISTS and
 * MB_DATA_NOT_FOUND too, and then still returns MB_OK. A lost connection is listed as the failure
 * of the first change without an answer. Unless `handle` is the one that the client opened last,
 * nothing is sent and the status is MB_INVALID_HANDLE.
 */
mb_status mb_batch_try(mb_client *client, mb_handle handle, const mb_batch *batch,
		       mb_failures **failures);

/* Harmless on NULL. */
void mb_batch_free(mb_batch *batch);

/* == Following changes == */

typedef enum mb_change_kind {
	MB_CHANGE_OTHER = 0,  /* newer than this library */
	MB_CHANGE_SET = 1,    /* property, old_record, new_record */
	MB_CHANGE_UNSET = 2,  /* property, old_record */
	MB_CHANGE_ADD = 3,    /* a key, before its values are set */
	MB_CHANGE_DELETE = 4, /* a key, after its values are unset */
	MB_CHANGE_RENAME = 5, /* from; also told as deletes and adds, unless only case differs */
	MB_CHANGE_TEXT = 6,   /* property, old_text, new_text: a comment or unknown attribute */
	MB_CHANGE_TOUCH = 7   /* time */
} mb_change_kind;

/* What does not apply is NULL or 0. */
typedef struct mb_change {
	mb_change_kind kind;
	const char *path, *property, *from;
	const mb_record *old_record, *new_record;
	const char *old_text, *new_text;
	uint64_t time;
	/* Of a list or json value, where it differs: an array of maps of place, old and new. */
	const struct mb_reply *parts;
	void *reserved[3];
} mb_change;

typedef struct mb_transaction {
	uint64_t number, time;
	uint32_t uid, pid;
	const char *user, *program, *message;
	const char *route; /* api, edit, import, adopt, restore, rollback, schema, start or share */
	uint64_t total;	   /* how many changes matched; the log may list fewer */
	size_t count;
	const mb_change *changes;
	const char *host;	      /* where a change to a share was made, else "" */
	const char *login;	      /* who logged in and became that user, as by sudo, else "" */
	const char *draft, *proposer; /* the draft that it committed, and its author; else NULL */
} mb_transaction;

typedef struct mb_feed {
	uint64_t number; /* the change number to resume from */
	size_t count;
	const mb_transaction *transactions;
	void *reserved[4];
} mb_feed;

/*
 * What has changed after `since` at or below the path, or in what it inherits, oldest first. Waits
 * if there is nothing, through a restart of the daemon too, and gives an empty feed when the time
 * is up. After MB_CHANGES_LOST, read the subtree again. Flags: MB_REVEAL.
 */
mb_status mb_changes(mb_client *client, uint64_t since, const char *path, unsigned flags,
		     uint32_t timeout_ms, mb_feed **feed);

/* The same feed for an event loop, on a connection of its own. */
typedef struct mb_watch mb_watch;

#define MB_NOW UINT64_MAX

/* `since` may be MB_NOW. The watch does not need the client afterwards. Flags: MB_REVEAL. */
mb_status mb_watch_open(mb_client *client, uint64_t since, const char *path, unsigned flags,
			mb_watch **watch);

/* Call mb_watch_read() whenever this is readable. It stays the same until the watch is closed. */
int mb_watch_fd(const mb_watch *watch);

/*
 * Gives the next transactions, waiting up to `timeout_ms` for them; 0 never blocks. With nothing
 * to tell, also while the daemon is away, it returns MB_OK and a NULL feed. MB_SHUTTING_DOWN is
 * the notice that the daemon is stopping. After any failure the watch goes on trying from where it
 * was; after MB_CHANGES_LOST, read the subtree again and pass its number to mb_watch_seek().
 */
mb_status mb_watch_read(mb_watch *watch, uint32_t timeout_ms, mb_feed **feed);

/* Goes on from another change number, which may not be MB_NOW. */
mb_status mb_watch_seek(mb_watch *watch, uint64_t since);

/* As mb_error(). */
const char *mb_watch_error(const mb_watch *watch);

/* Harmless on NULL. */
void mb_watch_close(mb_watch *watch);

/*
 * The latest `count` transactions under a path with numbers below `before`, which may be MB_NOW,
 * newest first. The feed's number is the `before` of the next page. Flags: MB_REVEAL.
 */
mb_status mb_log(mb_client *client, const char *path, uint64_t before, uint32_t count,
		 unsigned flags, mb_feed **feed);

/* == Guards == */

/*
 * Makes this client the guard of a subtree: no change to what the subtree sees is committed until
 * the client approves it. Silence for `timeout_ms` refuses. It lasts until mb_disconnect(), and is
 * taken up again with each new connection. A client guards one path, and cannot itself change it.
 */
mb_status mb_guard(mb_client *client, const char *path, uint32_t timeout_ms);

/*
 * The same, with more to say. A guard with a `name` is required until it is forgotten: while it is
 * away, the changes that it would be asked about are refused. With `nearest`, a path below `path`,
 * it is asked only about that key, or about the nearest above it while that is missing. Either may
 * be NULL. Flags: MB_NODE_ONLY, to be asked about the key's values and not about the keys below.
 */
mb_status mb_guard_with(mb_client *client, const char *path, uint32_t timeout_ms, const char *name,
			const char *nearest, unsigned flags);

/* Stops requiring a named guard. For an administrator, or the user that the guard ran as. */
mb_status mb_forget_guard(mb_client *client, const char *name);

typedef struct mb_proposal {
	mb_handle handle; /* on the guarded path, in the tree as it would be */
	int is_dry_run;
	const mb_transaction *transaction; /* who asks for what; it has no number or time yet */
	void *reserved[4];
} mb_proposal;

/*
 * Waits for a change to decide, through a restart of the daemon too. It gives MB_OK and NULL when
 * the time is up, or when the subtree may have changed after `since`, unless that is MB_NOW.
 * Flags: MB_REVEAL.
 */
mb_status mb_next_proposal(mb_client *client, uint64_t since, unsigned flags, uint32_t timeout_ms,
			   mb_proposal **proposal);

/* Each answers a proposal and closes its handle. MB_INVALID_HANDLE means that it came too late. */
mb_status mb_approve(mb_client *client, mb_handle handle);
mb_status mb_refuse(mb_client *client, mb_handle handle, const char *reason);

/* For an administrator: while it is on, this client's commits ask no guard, and the log says so. */
mb_status mb_pass_guards(mb_client *client, int on);

/* == Consumers == */

typedef struct mb_settings {
	const char *version; /* stands for them in a report */
	uint64_t number;     /* of the change that brought them */
	uint64_t first;	     /* the earliest change that a failure may be due to, or 0 */
	const char *json;    /* as from mb_get_config(), or NULL with MB_BARE */
	uint64_t on_trial;   /* 1 if a failure would still take them back: go on checking */
	const char *rollout; /* the name of the draft that they are a rollout of, or "" */
	void *reserved[2];
} mb_settings;

typedef enum mb_health {
	MB_HEALTH_CHECKING = 0, /* it is taking them up, and does not know yet */
	MB_HEALTH_WELL = 1,
	MB_HEALTH_FAILED = 2
} mb_health;

/*
 * Makes the client a consumer of the key, which `mbctl consumers` lists as `name` from the next
 * call on. Flags: MB_REVEAL, and MB_BARE to get no text, but be told of each change that may
 * matter. Only that goes with MB_SUBTREE, or with `nearest`: a key below the path, relative to it,
 * whose coming matters too. Otherwise `nearest` is NULL.
 */
mb_status mb_follow(mb_client *client, const char *path, const char *name, const char *nearest,
		    unsigned flags);

/*
 * Gives the settings at once the first time, and from then on waits until they differ, through a
 * restart of the daemon too. It gives MB_OK and NULL when the time is up, or if the client guards
 * and has a proposal. Settings that cannot be read are a failure once, and the next call waits for
 * better ones. A consumer that does not ask for 30 seconds counts as silent. If the daemon goes
 * away during a rollout, it gives the settings from before the draft, unless MB_BARE is set.
 */
mb_status mb_next_settings(mb_client *client, uint32_t timeout_ms, mb_settings **settings);

/*
 * Says how the program fares with the settings of that version, or with NULL the latest. Until it
 * has, it is checking them. MB_HEALTH_FAILED takes a message, which should quote no secret. If the
 * daemon is away, it is told when it is back.
 */
mb_status mb_report_settings(mb_client *client, const char *version, mb_health health,
			     const char *message);

/*
 * For an event loop: gives a descriptor that becomes readable when mb_next_settings() is worth
 * calling. Ask again after any other call. It is -1 while the daemon is away; call both
 * again soon.
 */
int mb_follow_fd(mb_client *client);

/*
 * For a program that does not use mb_follow(): says how it went the last time that it made `name`,
 * such as a file, from the subtree. A failure, unless NULL, needs attention until the next report
 * or mb_disconnect().
 */
mb_status mb_report(mb_client *client, const char *path, const char *name, const char *failure);

/* == Files, history and backups == */

/* Writes MetaBase.xml and its history pair now. */
mb_status mb_save_data(mb_client *client);

/* Has the daemon read its configuration, MBSchema.xml and MetaBase.xml again. */
mb_status mb_reload(mb_client *client);

/* What is not known is 0 or "". */
typedef struct mb_problem {
	int is_error; /* else a warning */
	uint32_t line, column;
	const char *path, *property, *message;
	mb_status code;	    /* what a request for this alone would have failed with */
	uint32_t operation; /* of mb_batch_apply(): the change in the batch, counting from 1 */
	const char *rule;   /* a fixed word for the kind of problem, such as "type" or "secret" */
} mb_problem;

/* The results of references that change with a request, as far as the caller may read them. */
typedef struct mb_results {
	uint64_t total; /* only the first may be listed */
	size_t count;
	const mb_change *changes;
	void *reserved[2];
} mb_results;

/* What a request changed, or would change. Wherever one is returned, its pointer may be NULL. */
typedef struct mb_outcome {
	uint64_t number; /* the change number; 0 if nothing was committed */
	uint64_t total;	 /* how many changes there are; only the first may be listed */
	size_t count;
	const mb_change *changes;
	size_t problem_count;
	const mb_problem *problems;
	/* From mb_batch_apply(), else NULL: a map of name, old and new for each that changed. */
	const struct mb_reply *definitions;
	const char *draft;	      /* the id of the draft that was stored, else NULL */
	const mb_results *results;    /* NULL if there are none */
	const struct mb_reply *trial; /* that it began, else NULL: a map with number and until */
} mb_outcome;

/* How many changes an outcome, or a transaction from mb_log(), lists at most. 1,000 at first. */
mb_status mb_set_listed_changes(mb_client *client, uint64_t count);

/*
 * From now on mb_batch_apply(), mb_import(), mb_adopt(), mb_restore(), mb_restore_history() and
 * mb_undo() store their change as a draft of this name, and do not commit it. NULL ends that. Other
 * calls commit as before.
 */
mb_status mb_set_draft(mb_client *client, const char *name);

/* The same calls commit a trial, which is undone after that time. 0 ends that. */
mb_status mb_set_trial(mb_client *client, uint64_t seconds);
/* Keeps the change of that number, which is on trial. */
mb_status mb_confirm(mb_client *client, uint64_t number);

/* What closing this write handle would change. Flags: MB_REVEAL, and MB_DRY_RUN to ask the guards.
 */
mb_status mb_pending(mb_client *client, mb_handle handle, unsigned flags, mb_outcome **outcome);

/*
 * Has the daemon judge a whole batch, begun with mb_batch_new(NULL), and commit it unless there is
 * an error. MB_OK means only that it has answered: the outcome has every problem, or else the
 * changes and their number. The daemon takes the locks, and a change that alters nothing is no
 * change. Through mb_batch_command(), the batch may hold any operation of the request CHANGE:
 * definitions and conditions too. `outcome` may not be NULL. Flags: MB_DRY_RUN, MB_UNGUARDED,
 * MB_FORCE and MB_REVEAL.
 */
mb_status mb_batch_apply(mb_client *client, const mb_batch *batch, unsigned flags,
			 mb_outcome **outcome);

/* A version in History/, or a backup. */
typedef struct mb_archive {
	const char *name; /* of a backup, else NULL */
	uint64_t version; /* of a backup, or the major version */
	uint64_t minor, time, size;
	void *reserved[2];
} mb_archive;

typedef struct mb_archives {
	size_t count;
	const mb_archive *items;
	void *reserved[2];
} mb_archives;

/* Oldest first. */
mb_status mb_enum_history(mb_client *client, mb_archives **versions);

/*
 * Brings back a version, "MAJOR" or "MAJOR.MINOR" or NULL for the latest, as a new change: the
 * whole tree, or one path unless that is NULL. Flags: MB_DRY_RUN, and MB_FORCE, without which
 * it gives MB_SEALED rather than replace a usable secret with one that cannot be opened.
 */
mb_status mb_restore_history(mb_client *client, const char *version, const char *path,
			     unsigned flags, mb_outcome **outcome);

/* Compares two of: a version, "SAVED" and "MEMORY". Flags: MB_REVEAL. */
mb_status mb_diff(mb_client *client, const char *from, const char *to, const char *path,
		  unsigned flags, mb_outcome **outcome);

/*
 * Undoes one transaction; MB_CONFLICT if a later one touched its values. Flags: those of
 * mb_restore_history(), and MB_MERGE, which for a hand edit that lacked an earlier one undoes only
 * the choice between keeping and undoing that.
 */
mb_status mb_undo(mb_client *client, uint64_t number, unsigned flags, mb_outcome **outcome);

/* A backup's version is 0 to 9999, or one of these. */
#define MB_NEXT_VERSION UINT32_MAX
#define MB_HIGHEST_VERSION (UINT32_MAX - 1)

/*
 * With a password, the backup's secrets open on another machine. `password` and `written`, which
 * gets the version, may be NULL. Flags: MB_OVERWRITE.
 */
mb_status mb_backup(mb_client *client, const char *name, uint32_t version, unsigned flags,
		    const char *password, uint32_t *written);

/* Brings back a backup as a new change. Flags: those of mb_restore_history(). */
mb_status mb_restore(mb_client *client, const char *name, uint32_t version, unsigned flags,
		     const char *password, mb_outcome **outcome);

/* The backups with that name, or all for NULL. */
mb_status mb_enum_backups(mb_client *client, const char *name, mb_archives **backups);

/* Removes one version of a backup. */
mb_status mb_delete_backup(mb_client *client, const char *name, uint32_t version);

/* The contents of a file. A zero byte follows them. */
typedef struct mb_file {
	const char *data;
	size_t size;
	void *reserved[2];
} mb_file;

/* A subtree in IIS's export format. Flags: MB_INHERIT and MB_NODE_ONLY. */
mb_status mb_export(mb_client *client, const char *path, unsigned flags, const char *password,
		    mb_file **file);

/*
 * Replaces `destination` by what the file has at `source`. Flags: MB_INHERIT, MB_NODE_ONLY,
 * MB_MERGE, and those of mb_restore_history().
 */
mb_status mb_import(mb_client *client, const void *data, size_t size, const char *source,
		    const char *destination, unsigned flags, const char *password,
		    mb_outcome **outcome);

/*
 * Makes the whole tree equal to a file, whatever its version numbers say, in one transaction that
 * can be undone. NULL and 0 stand for the daemon's own MetaBase.xml. Flags: those of
 * mb_restore_history().
 */
mb_status mb_adopt(mb_client *client, const void *data, size_t size, unsigned flags,
		   mb_outcome **outcome);

/* == Any request == */

/* A reply of the wire protocol, or a part of one. */
typedef struct mb_reply mb_reply;

typedef enum mb_reply_type {
	MB_REPLY_NULL = 0,
	MB_REPLY_NUMBER = 1,
	MB_REPLY_STRING = 2,
	MB_REPLY_ARRAY = 3,
	MB_REPLY_MAP = 4,
	MB_REPLY_ERROR = 5 /* only inside another reply; its string is "CODE sentence" */
} mb_reply_type;

/*
 * Sends any request, such as STATUS, GETSCHEMA or SETSCHEMA; an error reply becomes the status.
 * `sizes` is NULL if the words are C strings. `reply` may be NULL. The rules for restarts and for
 * failed changes hold here too, and a command that the library does not know counts as a commit.
 */
mb_status mb_command(mb_client *client, size_t count, const char *const *words, const size_t *sizes,
		     mb_reply **reply);

/* These take NULL and any type, and give 0 or NULL where the reply has no such part. */
mb_reply_type mb_reply_type_of(const mb_reply *reply);
uint64_t mb_reply_number(const mb_reply *reply);
const char *mb_reply_string(const mb_reply *reply);

/* The bytes in a string, the items in an array, or the entries in a map. */
size_t mb_reply_size(const mb_reply *reply);

/* An item of an array, or the value of a map's entry; that entry's name; a value by its name. */
const mb_reply *mb_reply_item(const mb_reply *reply, size_t index);
const char *mb_reply_name(const mb_reply *reply, size_t index);
const mb_reply *mb_reply_find(const mb_reply *reply, const char *name);

/*
 * These copy part of a reply into a result of its own, or return MB_PROTOCOL_ERROR if it has
 * another shape. A subtree is one page of DUMP, and a feed is the reply to CHANGES.
 */
mb_status mb_decode_record(const mb_reply *reply, mb_record **record);
mb_status mb_decode_records(const mb_reply *reply, mb_records **records);
mb_status mb_decode_subtree(const mb_reply *reply, mb_subtree **subtree);
mb_status mb_decode_change(const mb_reply *reply, mb_change **change);
mb_status mb_decode_transaction(const mb_reply *reply, mb_transaction **transaction);
mb_status mb_decode_feed(const mb_reply *reply, mb_feed **feed);
mb_status mb_decode_problem(const mb_reply *reply, mb_problem **problem);
mb_status mb_decode_outcome(const mb_reply *reply, mb_outcome **outcome);

/*
 * Replace the contents of the connection's transfer buffer, for IMPORT, ADOPT, EDIT or CHECK, and
 * fetch them after EXPORT. If the connection is lost in between, the next step gets
 * MB_DISCONNECTED.
 */
mb_status mb_upload(mb_client *client, const void *data, size_t size);
mb_status mb_download(mb_client *client, mb_file **file);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#ifdef __cplusplus
}
#endif

#endif
