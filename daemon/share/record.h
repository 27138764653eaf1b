/*
 * The records that a share keeps in etcd, which only the holders of its key can read or make.
 * docs/internals/sharing-format.md has the layout.
 */
#pragma once

#include "daemon/model/change/share.h"
#include "daemon/model/secret/secret.h"

struct share_keys {
	unsigned char boxes[SECRET_KEY_BYTES], heads[SECRET_KEY_BYTES];
	struct keyring secrets; /* under which SECURE values travel */
};

/* The share's key for the contents of a key file, sealed for `struct share`. */
struct value *share_key_seal(const struct keyring *keyring, struct span material);
bool share_keys_open(struct share_keys *keys, const struct share *share,
		     const struct keyring *keyring, struct error *error);
void share_keys_wipe(struct share_keys *keys);

struct share_position share_first_position(void);

void head_write(const struct share_keys *keys, const struct share_position *position,
		struct buffer *out);
/* Neither says whether it is genuine, which head_check does. `what` names it for the error. */
bool head_read(struct span record, const char *what, struct share_position *position,
	       struct error *error);
bool head_check(const struct share_keys *keys, struct span record, const char *what,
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

/* What a host tells the others of itself. */
struct host_report {
	char host[SHARE_NAME_BYTES];
	struct share_position position;
	enum share_state state;
	uint64_t time;
	struct error problem; /* only its text, which may be empty */
};

void host_report_write(const struct share_keys *keys, const struct host_report *report,
		       struct buffer *out);
bool host_report_open(const struct share_keys *keys, struct span record,
		      struct host_report *report);
bool host_report_decode(struct span body, struct host_report *report); /* once it is decrypted */
