/* Keeps track of the secrets that cannot be opened, without a walk of the tree for each change. */
#include "daemon/model/secret/unusable_secrets.h"

#include "daemon/base/memory.h"

static bool fails_to_open(const struct value *value, const struct keyring *keyring)
{
	struct error error;

	if (!value || value->form != FORM_SEALED || secret_is_from_windows(value))
		return false;

	CLEANUP(value_release) struct value *opened = secret_open(keyring, value, &error);

	return !opened;
}

struct search {
	struct key *unusable;
	const struct keyring *keyring;
};

static bool search_key(void *context, const char *path, const struct key *key)
{
	struct search *search = context;

	for (size_t i = 0; i < key->value_count; i++)
		if (fails_to_open(key->values[i], search->keyring))
			key_set(tree_make(&search->unusable, path), key->values[i]);
	return true;
}

struct key *unusable_secrets_find(const struct key *root, const struct keyring *keyring)
{
	struct search search = { key_new(span_of("")), keyring };

	tree_walk(root, "/", search_key, &search);
	return search.unusable;
}

void unusable_secrets_update(struct key **unusable, const struct changes *changes,
			     const struct keyring *keyring)
{
	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (fails_to_open(change->after, keyring))
			key_set(tree_make(unusable, change->path), change->after);
		else if (change->before && change->before->form == FORM_SEALED &&
			 change_is_marked(*unusable, change))
			key_unset(tree_edit(unusable, change->path), change->before);
	}
}
