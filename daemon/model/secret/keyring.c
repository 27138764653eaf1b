/* Makes and lists the keys for secrets. */
#include "daemon/model/secret/keyring.h"

#include "daemon/base/memory.h"

#include <assert.h>
#include <sodium.h>

size_t keyring_count(const struct keyring *keyring)
{
	return keyring && keyring->list ? atomic_load(&keyring->list->count) : 0;
}

void keyring_add(struct keyring *keyring, const unsigned char *key)
{
	size_t count = keyring_count(keyring);

	assert(count < KEYRING_MOST);
	if (!keyring->list) {
		keyring->list = NEW(struct key_list);
		memcpy(keyring->working, key, SECRET_KEY_BYTES);
	}
	memcpy(keyring->list->keys[count], key, SECRET_KEY_BYTES);
	atomic_store(&keyring->list->count, count + 1);
}

void keyring_add_random(struct keyring *keyring)
{
	unsigned char key[SECRET_KEY_BYTES];

	crypto_kdf_keygen(key);
	keyring_add(keyring, key);
	sodium_memzero(key, sizeof(key));
}

void keyring_add_derived(struct keyring *keyring, struct span credential)
{
	static const unsigned char purpose[] = "metabased credential 1";
	unsigned char key[SECRET_KEY_BYTES];

	crypto_generichash(key, sizeof(key), (const unsigned char *)credential.data,
			   credential.size, purpose, sizeof(purpose) - 1);
	keyring_add(keyring, key);
	sodium_memzero(key, sizeof(key));
}

const unsigned char *keyring_newest(const struct keyring *keyring)
{
	size_t count = keyring_count(keyring);

	return count > 0 ? keyring->list->keys[count - 1] : keyring->working;
}

void keyring_work_with_newest(struct keyring *keyring)
{
	if (keyring->list)
		memcpy(keyring->working, keyring->list->keys[keyring_count(keyring) - 1],
		       SECRET_KEY_BYTES);
}

bool keyring_has(const struct keyring *keyring, const unsigned char *key)
{
	for (size_t i = 0; i < keyring_count(keyring); i++)
		if (sodium_memcmp(keyring->list->keys[i], key, SECRET_KEY_BYTES) == 0)
			return true;
	return false;
}

void keyring_wipe(struct keyring *keyring)
{
	if (keyring->list)
		sodium_memzero(keyring->list, sizeof(*keyring->list));
	free(keyring->list);
	sodium_memzero(keyring, sizeof(*keyring));
}
