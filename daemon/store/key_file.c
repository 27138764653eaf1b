/*
 * state/key lists every key that has sealed a file, oldest first, so that all versions and backups
 * open. With a credential each entry is wrapped, and the data folder alone opens nothing.
 *
 * The file is only ever replaced whole, by one that has all of its keys. So a crash at any point of
 * a rekey or a change of the credential leaves a file that opens whatever has been written. An
 * entry that today's credential cannot unwrap is kept too: a start with the wrong one loses
 * nothing.
 */
#include "daemon/store/key_file.h"

#include "daemon/store/journal/framing.h"
#include "daemon/store/state_file.h"
#include "daemon/store/store.h"

#include <errno.h>
#include <sodium.h>

static const struct format key_format = { "MBSECKEY", 2 };
static const struct value_header entry_header = { .form = FORM_SEALED,
						  .type = TYPE_BINARY,
						  .attributes = ATTRIBUTE_SECURE };
static const uint64_t most_file_bytes = MIB;

struct credential {
	struct keyring own, wrapper; /* `own` is empty if there is no such credential */
	size_t size;
};

/* The keys that a start finds, by what has protected them. */
struct found_keys {
	struct store *store;
	struct credential current, previous;
	struct keyring wrapped; /* by the current credential */
	struct keyring exposed; /* in clear, or wrapped by the previous credential */
	bool is_overfull;
};

static void found_deinit(struct found_keys *found)
{
	keyring_wipe(&found->current.own);
	keyring_wipe(&found->current.wrapper);
	keyring_wipe(&found->previous.own);
	keyring_wipe(&found->previous.wrapper);
	keyring_wipe(&found->wrapped);
	keyring_wipe(&found->exposed);
}

static bool is_given(const struct credential *credential)
{
	return keyring_count(&credential->own) > 0;
}

static struct filename key_path(const struct store *store)
{
	return folder_file(&store->folder, STATE_FOLDER "/key");
}

/* The wrapper is no key for secrets, or a client could import an entry and have it opened. */
static bool credential_read(struct credential *credential, struct disk *disk, const char *path,
			    struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true };

	if (!path)
		return true;
	if (!disk_did(file_read(disk, path, most_file_bytes, &bytes), "read the credential", path,
		      error))
		return false;
	if (bytes.size == 0)
		return error_set(error, STATUS_INVALID_DATA,
				 "the credential %s is empty; it should have %d random bytes", path,
				 SECRET_KEY_BYTES);
	credential->size = bytes.size;
	keyring_add_derived(&credential->own, buffer_span(&bytes));
	crypto_kdf_derive_from_key(credential->wrapper.working, SECRET_KEY_BYTES, 1, "mbkeyfil",
				   credential->own.working);
	return true;
}

static void add_once(struct found_keys *found, struct keyring *keyring, const void *key)
{
	if (keyring_has(keyring, key))
		return;
	if (keyring_count(keyring) == KEYRING_MOST)
		found->is_overfull = true;
	else
		keyring_add(keyring, key);
}

static bool unwrap_into(struct found_keys *found, const struct credential *credential,
			struct span entry, struct keyring *keyring)
{
	struct error error;
	CLEANUP(value_release) struct value *sealed = value_new(entry_header, entry);
	CLEANUP(value_release)
	struct value *key =
		is_given(credential) ? secret_open(&credential->wrapper, sealed, &error) : NULL;

	if (!key || key->size != SECRET_KEY_BYTES)
		return false;
	add_once(found, keyring, key->data);
	return true;
}

/* Version 1 is one bare key, and no list of entries has that size. */
static struct span next_entry(struct decoder *content, bool is_first)
{
	struct span all = content->rest;

	if (!is_first || all.size != SECRET_KEY_BYTES)
		return decode_bytes(content);
	content->rest.size = 0;
	return all;
}

static void take_entries(struct found_keys *found, struct decoder content, struct keyring *wrapped)
{
	struct buffer *locked = &found->store->key_file.locked;

	for (bool is_first = true; content.rest.size > 0 && !content.failed; is_first = false) {
		struct span entry = next_entry(&content, is_first);

		if (entry.size == SECRET_KEY_BYTES)
			add_once(found, &found->exposed, entry.data);
		else if (entry.size > 0 && !unwrap_into(found, &found->current, entry, wrapped) &&
			 !unwrap_into(found, &found->previous, entry, &found->exposed))
			encode_bytes(locked, entry);
	}
}

static enum loaded read_key_file(struct found_keys *found, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true };
	struct store *store = found->store;
	struct filename path = key_path(store);
	int result = file_read(store->folder.disk, path.text, most_file_bytes, &bytes);
	struct decoder content = { 0 };

	if (result == -ENOENT)
		return LOADED_MISSING;
	if (result == -EACCES || result == -EFBIG)
		return LOADED_DAMAGED;
	if (!disk_did(result, "read", path.text, error))
		return LOAD_FAILED;

	enum envelope envelope = envelope_open(buffer_span(&bytes), key_format, &content);

	if (envelope == ENVELOPE_NEWER) {
		envelope_refuse_newer(path.text, error);
		return LOAD_FAILED;
	}
	if (envelope != ENVELOPE_WHOLE)
		return LOADED_DAMAGED;
	store->key_file.hash = content_hash(buffer_span(&bytes));
	take_entries(found, content, &found->wrapped);
	return LOADED;
}

/*
 * A key file that was set aside may have keys in clear, even if it fails its checksum. With a
 * credential they join the list, and that file goes once the list has been written.
 */
struct set_aside_file {
	struct filename path;
	struct buffer bytes;
	struct decoder content;
	bool is_listed; /* the keyring has all of its clear keys */
};

static void set_aside_deinit(struct set_aside_file *file)
{
	buffer_deinit(&file->bytes);
}

/* False unless that name in state/ is such a file, and has a key in clear. */
static bool read_set_aside(const struct store *store, const char *name, struct set_aside_file *file)
{
	bool has_clear = false;

	*file = (struct set_aside_file){ folder_file(&store->folder, STATE_FOLDER "/%s", name),
					 .bytes.secret = true, .is_listed = true };
	if (!take_word(&name, "key-") || !strstr(name, ".damaged") ||
	    file_read(store->folder.disk, file->path.text, most_file_bytes, &file->bytes) < 0 ||
	    file->bytes.size <= ENVELOPE_BYTES)
		return false;
	file->content.rest = (struct span){ file->bytes.data + ENVELOPE_BYTES,
					    file->bytes.size - ENVELOPE_BYTES };

	struct decoder rest = file->content;

	for (bool is_first = true; rest.rest.size > 0 && !rest.failed; is_first = false) {
		struct span entry = next_entry(&rest, is_first);

		if (entry.size != SECRET_KEY_BYTES)
			continue;
		has_clear = true;
		file->is_listed &= keyring_has(&store->keyring, (const unsigned char *)entry.data);
	}
	return has_clear;
}

static void take_set_aside(struct found_keys *found)
{
	CLEANUP(buffer_deinit) struct buffer names = { 0 };
	const struct directory *folder = &found->store->folder;

	folder_list(folder->disk, folder_file(folder, STATE_FOLDER).text, &names);
	EACH_NAME (name, &names) {
		CLEANUP(set_aside_deinit) struct set_aside_file file;

		if (read_set_aside(found->store, name, &file))
			take_entries(found, file.content, &found->exposed);
	}
}

static bool remove_set_aside(const struct store *store, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer names = { 0 };
	struct disk *disk = store->folder.disk;

	folder_list(disk, folder_file(&store->folder, STATE_FOLDER).text, &names);
	EACH_NAME (name, &names) {
		CLEANUP(set_aside_deinit) struct set_aside_file file;

		if (read_set_aside(store, name, &file) && file.is_listed &&
		    !(disk_did(disk->remove(disk, file.path.text), "remove", file.path.text,
			       error) &&
		      file_sync_name(disk, file.path.text, error)))
			return false;
	}
	return true;
}

/* An exposed key only opens: it comes before those that the credential has always protected. */
static void make_keyring(struct found_keys *found)
{
	struct keyring *keyring = &found->store->keyring, *wrapped = &found->wrapped;
	const struct keyring *groups[] = { &found->exposed, &found->previous.own };

	if (is_given(&found->current) && keyring_count(wrapped) == 0)
		keyring_add(wrapped, found->current.own.working);
	for (size_t group = 0; group < COUNT_OF(groups); group++)
		for (size_t i = 0; i < keyring_count(groups[group]); i++)
			if (!keyring_has(wrapped, groups[group]->list->keys[i]))
				add_once(found, keyring, groups[group]->list->keys[i]);
	for (size_t i = 0; i < keyring_count(wrapped); i++)
		add_once(found, keyring, wrapped->list->keys[i]);
}

static void report(const struct found_keys *found, const char *credential)
{
	const struct store *store = found->store;

	if (store->status.weak_credential)
		log_file_event(EVENT_CONFIG_WARNING, credential,
			       "has fewer than %d bytes, so secrets sealed with it can be guessed",
			       SECRET_KEY_BYTES);
	if (store->key_file.locked.size > 0)
		log_file_event(
			EVENT_KEY_REPLACED, key_path(store).text,
			"has keys that need another credential; secrets that were sealed with "
			"them cannot be opened until it is given, as metabase.key or "
			"metabase.key.old");
}

bool key_file_load(struct store *store, struct key_credentials credentials, bool repair,
		   struct error *error)
{
	CLEANUP(found_deinit) struct found_keys found = { .store = store };
	struct key_file *file = &store->key_file;
	struct disk *disk = store->folder.disk;
	const char *current = credentials.current ? credentials.current : credentials.previous;

	store->folder.keyring = &store->keyring;
	if (!credential_read(&found.current, disk, current, error) ||
	    !credential_read(&found.previous, disk, credentials.previous, error))
		return false;

	enum loaded loaded = read_key_file(&found, error);

	if (repair && loaded == LOAD_FAILED)
		return false;
	if (repair && loaded == LOADED_DAMAGED &&
	    !state_file_set_aside(&store->folder, "key", "secrets sealed with it cannot be opened",
				  error))
		return false;
	if (current)
		take_set_aside(&found);

	size_t stored = keyring_count(current ? &found.wrapped : &found.exposed);

	make_keyring(&found);
	if (found.is_overfull)
		return error_set(
			error, STATUS_LIMIT_EXCEEDED,
			"%s has no room for the credential's key: it holds at most %d keys",
			key_path(store).text, KEYRING_MOST);
	if (keyring_count(&store->keyring) == 0)
		keyring_add_random(&store->keyring);
	keyring_work_with_newest(&store->keyring);

	size_t count = keyring_count(&store->keyring);

	file->has_credential = current;
	file->wrapper = found.current.wrapper;
	file->is_needed = !current || loaded == LOADED || count > 1;
	file->was_missing = !current && loaded != LOADED;
	store->status.weak_credential = current && found.current.size < SECRET_KEY_BYTES;
	if (current ? keyring_count(&found.exposed) > 0 || (count > stored && count > 1)
		    : stored == 0)
		store->pending.key = store->status.unjournaled = true;
	file->has_new_key = store->pending.key && count > 1;
	if (repair)
		report(&found, current);
	return true;
}

static void encode_entry(struct buffer *out, const struct key_file *file, const unsigned char *key)
{
	struct span clear = { (const char *)key, SECRET_KEY_BYTES };
	CLEANUP(value_release)
	struct value *wrapped =
		file->has_credential ? secret_seal(&file->wrapper, entry_header, clear) : NULL;

	encode_bytes(out, wrapped ? value_data(wrapped) : clear);
}

/* `added` is one more key, or NULL. */
static bool write_keys(struct store *store, const unsigned char *added, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true };
	struct key_file *file = &store->key_file;

	envelope_begin(&bytes, key_format);
	buffer_append(&bytes, file->locked.data, file->locked.size);
	for (size_t i = 0; i < keyring_count(&store->keyring); i++)
		encode_entry(&bytes, file, store->keyring.list->keys[i]);
	if (added)
		encode_entry(&bytes, file, added);
	envelope_end(&bytes);
	if (!file_write(store->folder.disk, key_path(store).text, buffer_span(&bytes),
			(struct file_options){ 0 }, error))
		return false;
	file->hash = content_hash(buffer_span(&bytes));
	file->is_needed = true;
	return true;
}

bool key_file_write(struct store *store, struct error *error)
{
	return write_keys(store, NULL, error) &&
	       (!store->key_file.has_credential || remove_set_aside(store, error));
}

bool key_file_has_room(const struct keyring *keyring, struct error *error)
{
	return keyring_count(keyring) < KEYRING_MOST ||
	       error_set(
		       error, STATUS_LIMIT_EXCEEDED,
		       "state/key holds at most %d keys, and is full; to begin again with one, run "
		       "`mbctl backup` with a password, stop the daemon, move state/key out of "
		       "the data folder, start, and restore that backup",
		       KEYRING_MOST);
}

bool key_file_add_key(struct store *store, struct error *error)
{
	CLEANUP(keyring_wipe) struct keyring made = { 0 };

	if (!key_file_has_room(&store->keyring, error))
		return false;
	keyring_add_random(&made);
	if (!write_keys(store, made.working, error)) {
		/* The file may have been replaced all the same, and would look like another's. */
		store->pending.key = true;
		return false;
	}
	keyring_add(&store->keyring, made.working);
	return true;
}

enum key_file_state key_file_examine(const struct store *store)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true };

	if (!store->key_file.is_needed)
		return KEY_FILE_OURS;

	int result = file_read(store->folder.disk, key_path(store).text, most_file_bytes, &bytes);

	if (result == -ENOENT || result == -ENOTDIR)
		return KEY_FILE_MISSING;
	if (result == 0)
		return content_hash(buffer_span(&bytes)) == store->key_file.hash ? KEY_FILE_OURS
										 : KEY_FILE_FOREIGN;
	return result == -EACCES || result == -EFBIG ? KEY_FILE_FOREIGN : KEY_FILE_OURS;
}
