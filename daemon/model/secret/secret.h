/*
 * Sealing of SECURE values. They are sealed as they come in and stay so in memory, so nothing
 * that stores or prints a value can leak one. Sealing is deterministic: under one key, equal
 * secrets have equal sealed bytes, and trees compare by clear text without opening anything.
 */
#pragma once

#include "daemon/base/error.h"
#include "daemon/model/secret/keyring.h"
#include "daemon/model/tree/tree.h"

enum {
	SECRET_SALT_BYTES = 16
};

/* Whether text is the hex of sealed bytes, Windows's or ours. */
bool secret_text_is_sealed(struct span text);
/* Whether a plain value is the sealed form of some secret. */
bool value_holds_sealed_text(const struct value *value);
bool secret_is_from_windows(const struct value *value);

/* False if the size of a FORM_SEALED value shows that it has lost or gained bytes. */
bool secret_is_whole(const struct value *value);

/* The FORM_SEALED value for a header and plain data. */
struct value *secret_seal(const struct keyring *keyring, struct value_header header,
			  struct span data);

/* The same for text from a file, which may be the hex of a sealed value already. */
struct value *secret_seal_text(const struct keyring *keyring, struct value_header header,
			       struct span text);

/* The plain value, or NULL with STATUS_SEALED and the reason. */
struct value *secret_open(const struct keyring *keyring, const struct value *sealed,
			  struct error *error);

/* The plain value of a SECURE one in any form, or NULL with STATUS_SEALED and the reason. */
struct value *secret_reveal(const struct keyring *keyring, const struct value *secret,
			    struct error *error);

/*
 * A value as memory has to hold it, and as a file has to: see keyring.h. Both give a new reference,
 * to the value itself unless it is a secret that another key of the ring has sealed. The keyring
 * may be NULL.
 */
struct value *secret_from_file(const struct keyring *keyring, const struct value *value);
struct value *secret_for_file(const struct keyring *keyring, const struct value *value);

/* secret_from_file for the bytes that sealed text spells. */
struct value *secret_from_bytes(const struct keyring *keyring, struct value_header header,
				struct span sealed);

/*
 * A password stands in for the keyring in a backup or an export. The `lock` is hex text for the
 * file, holding a version, the Argon2id settings, the salt and a check. Both calls are slow.
 */
bool password_lock(struct span password, struct keyring *keyring, struct buffer *lock,
		   struct error *error);
bool password_unlock(struct span password, struct span lock, struct keyring *keyring,
		     struct error *error); /* STATUS_WRONG_PASSWORD */

/* NULL for a value that is not a secret which `from` opens. */
struct value *secret_reseal(const struct value *value, const struct keyring *from,
			    const struct keyring *to);

/* A tree whose secrets are sealed by `to`. Those that `from` cannot open stay as they are. */
struct key *secrets_reseal(const struct key *top, const struct keyring *from,
			   const struct keyring *to);

/* Whether a clear value's bytes suit its type, as those of a secret must when it is opened. */
bool value_is_well_formed(const struct value *value);
