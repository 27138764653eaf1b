/* The binary forms in state/, which docs/internals/formats.md describes. */
#pragma once

#include "daemon/model/change/transaction.h"
#include "daemon/model/secret/keyring.h"

void encode_number(struct buffer *out, uint64_t number);
void encode_bytes(struct buffer *out, struct span bytes);
void encode_schema(struct buffer *out, const struct schema *schema); /* or NULL */

/* With a keyring, secrets are written as its newest key seals them; with NULL, as they are. */
void encode_tree(struct buffer *out, const struct key *root, const struct keyring *keyring);
void encode_shares(struct buffer *out, const struct shares *shares, const struct keyring *keyring);
void encode_stored_list(struct buffer *out, const struct stored_list *list,
			const struct keyring *keyring);
void encode_transaction(struct buffer *out, const struct transaction *transaction,
			const struct keyring *keyring);

/* Bad input sets `failed`, after which every call gives zeroes or NULL. */
struct decoder {
	struct span rest;
	bool failed;
	bool has_name_clashes;	       /* decode_tree has renamed a key: see name_clashes.h */
	const struct keyring *keyring; /* whose working key is to seal the secrets, or NULL */
};

uint64_t decode_number(struct decoder *decoder);
struct span decode_bytes(struct decoder *decoder);
void decode_exactly(struct decoder *decoder, void *bytes, size_t size);
void decode_share_name(struct decoder *decoder, char name[SHARE_NAME_BYTES]); /* or none */
struct shares *decode_shares(struct decoder *decoder);			      /* all that is left */
struct stored_list *decode_stored_list(struct decoder *decoder);
struct schema *decode_schema(struct decoder *decoder);
struct key *decode_tree(struct decoder *decoder);
/* The same for a root that may be NULL. */
void encode_optional_tree(struct buffer *out, const struct key *root,
			  const struct keyring *keyring);
struct key *decode_optional_tree(struct decoder *decoder);
struct transaction *decode_transaction(struct decoder *decoder);
