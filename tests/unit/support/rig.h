/* The store on a simulated disk, driven as the server drives it, and what it has promised. */
#pragma once

#include "daemon/store/key_file.h"
#include "daemon/store/round.h"
#include "tests/unit/support/simulated_disk.h"

#define RIG_METABASE SIM_FOLDER "/" METABASE_NAME
#define RIG_SCHEMA SIM_FOLDER "/" SCHEMA_NAME
#define RIG_SCOPE "/LM/app"
#define RIG_SHARE "/LM/a"
#define RIG_TRIED "/LM/tried"
#define RIG_ERROR_FILES SIM_FOLDER "/History/MetaBaseError_"

enum {
	RIG_MOST_EDITS = 16,
	ID_COUNT = 50000,
	ID_SECRET,
	ID_PADDING,
	ID_DEFINED = 51000,
	ID_BY_HAND = 52000,
	OVERWRITTEN = 1000,
	RIG_TRIAL_SECONDS = 3600,
};

struct promises {
	uint64_t number;	    /* the last change number that anyone saw */
	uint32_t written, in_doubt; /* the acknowledged write, and one that is under way */
	uint32_t attempts;
	uint32_t dropped;		/* the last write before a rollback by a start, or 0 */
	uint32_t defined, schema_edits; /* a bit for each definition; a count */
	bool disk_failed;		/* the daemon then keeps any file of which it is unsure */
	struct version version;		/* the last that the daemon reported as recorded */
	bool attention;	 /* the daemon has asked for it, and nothing has ended that */
	bool has_scope;	 /* each write changes it */
	bool has_share;	 /* each write moves its position, and each edit has a part in it */
	bool has_drafts; /* each write stores one, and ends the one before */
	bool has_trial, is_trial_due, is_confirmed, may_be_confirmed;
	bool has_guard, may_have_guard; /* of the whole tree */
	size_t edit_count;
	struct {
		bool must_apply, maybe_taken_back;
		bool overwritten, maybe_overwritten; /* by a program, once it was applied */
	} edits[RIG_MOST_EDITS];
};

struct rig {
	struct sim sim;
	struct promises promised;
	struct limits limits;
	struct key_credentials credentials;
	bool running;
	bool guard_is_back; /* and approves everything */
	struct store store;
	struct snapshot now;
	struct journal journal;
	struct sync_host host;
	struct error error; /* the store's last */
	char broken[1024];  /* the first promise that was not kept, or empty */
};

/* A folder with a small schema and metabase, before its first start. */
void rig_init(struct rig *rig);
void rig_deinit(struct rig *rig);

/* The same folder and promises, as if the daemon were killed now. */
void rig_copy(struct rig *copy, const struct rig *rig);

/*
 * One step for each letter.
 * The daemon:  o open, l look, s look and save, c checkpoint, r reload the schema, x stop, k die.
 * A program:   w write, v overwrite the value of the last edit, d define a property,
 *              g make the file large, with text that it never had, n write a chain with one sync,
 *              u (before any write) use a scope in each write, j the same for a share,
 *              i the same for drafts, T put a value on trial for an hour, K keep that.
 * A guard:     q come, or come back after a start, y be forgotten.
 * The clock:  + two hours pass, - it is set back by as much.
 * An editor:   e edit, p edit with a bad value, b malformed edit, m remove the file, h edit the
 *              schema.
 * An operator: 1 and 2 put that major back, a adopt a file that memory equals, t remove the stamp,
 *              as a copy of state/ does, z keep no earlier bases, f (after a stop) fall back to
 *              major 1, which lacks every write.
 */
void rig_run(struct rig *rig, const char *steps);

/* The text of the next edit, which is promised from when it is saved and `edit_count` grows. */
void rig_type_edit(const struct rig *rig, const char *extra, struct buffer *text);
struct filename rig_edit_path(size_t index); /* each edit adds a key */
void rig_define(struct rig *rig, const char *name, uint32_t id);
void rig_define_by_hand(struct rig *rig, const char *name, uint32_t id);

/* Checks every promise, starting the daemon and its guard if need be. False once one is broken. */
bool rig_check(struct rig *rig);
bool rig_expect(struct rig *rig, bool kept, const char *format, ...) PRINTF_LIKE(3, 4);
size_t rig_count_files(const struct rig *rig, const char *prefix);
