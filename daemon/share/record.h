/*
 * The records that a share keeps in etcd, which only the holders of its key can read or make.
 * docs/internals/sharing-format.md has the layout.
 */
#pragma once

#include "daemon/share/keys.h"

/*
 * What the first release that could share does not understand, and so is refused while a host
 * that lacks it is live. A report has a bit for each, so new ones go last.
 */
#define RECORD_KINDS(X) \
	X(KEY_CHANGE, "a change of key") \
	X(SETTING, "a reference, a required value, a null, a nested key with a dot, a layout of " \
		   "INI or a size such as 1.5Gi") \
	X(DRAFT, "a draft") \
	X(TRIAL, "a trial")

enum record_kind {
#define X(id, name) RECORD_##id,
	RECORD_KINDS(X)
#undef X
	RECORD_KIND_COUNT
};

#define KNOWN_RECORD_KINDS ((UINT64_C(1) << RECORD_KIND_COUNT) - 1)

const char *record_kind_name(enum record_kind kind);

struct share_position share_first_position(void);

void head_write(const struct share_keys *keys, const struct share_position *position,
		struct buffer *out);
/* Neither says whether it is genuine, which head_check does. `what` names it for the error. */
bool head_read(struct span record, const char *what, struct share_position *position,
	       struct error *error);
bool head_check(const struct share_keys *keys, struct span record, const char *what,
		struct error *error);

/* Puts to use the key, present or spare, that made the record's head. WRONG_PASSWORD if none. */
bool head_choose_key(struct share_keys *keys, struct span record, const char *what,
		     struct error *error);

/* An encrypted transaction. It fits any place in its history, so losing a race costs little. */
struct entry_box {
	struct buffer bytes;
	unsigned char digest[SHARE_HASH_BYTES];
};

void entry_box_make(struct entry_box *box, const struct share_keys *keys,
		    const struct share_position *history, struct span body);

/* Adds to a bundle the entry that follows `*position`, and moves that on. */
void entry_write(const struct share_keys *keys, struct share_position *position,
		 const struct entry_box *box, struct buffer *bundle);

/* Moves `*position` on. STATUS_CONFLICT means a genuine entry that follows some other position. */
bool entry_open(const struct share_keys *keys, struct span record, struct share_position *position,
		struct buffer *body, struct error *error);

void share_snapshot_write(const struct share_keys *keys, const struct share_position *position,
			  struct span body, struct buffer *out);
bool share_snapshot_open(const struct share_keys *keys, struct span record,
			 struct share_position *position, struct buffer *body, struct error *error);

enum report_form {
	REPORT_WHOLE,
	REPORT_FAREWELL, /* its agent was stopped. Such a host alone is not live */
	REPORT_MISSING,	 /* its agent has no daemon, or one of the two hosts has yet to join */
	REPORT_UNREADABLE,
};

/* What a host tells the others of itself. */
struct host_report {
	char host[SHARE_NAME_BYTES];
	struct share_position position;
	enum share_state state;
	uint64_t time;
	struct error problem; /* only its text, which may be empty */

	/* A report of 1.1.0 ends before these. */
	uint64_t
		taken_up; /* the sequence number up to which its consumers have tried the changes */
	uint64_t kinds;	  /* of records that it understands */
	uint64_t place, run, displaced_run; /* by which hosts of one name tell each other apart */
	uint64_t spare_keys[MOST_SPARE_KEYS];
	size_t spare_count;
	struct span consumers;	   /* borrowed, and encoded */
	uint64_t unlisted;	   /* consumers for which it had no room */
	struct span rollouts;	   /* likewise borrowed: how it stands in each */
	struct span failed_trials; /* likewise: see trial_reports.h */

	enum report_form form; /* unless it is whole, only the name, state and problem are known */
};

void host_report_write(const struct share_keys *keys, const struct host_report *report,
		       struct buffer *out);
/* Also under a spare key or the former one: hosts do not all change at one moment. */
bool host_report_open(const struct share_keys *keys, struct span record, struct buffer *body,
		      struct host_report *report);
bool host_report_decode(struct span body, struct host_report *report); /* once it is decrypted */
