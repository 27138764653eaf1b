/* Reads the `shares` list, and each share's keys. */
#include "daemon/config/declared_shares.h"

#include "daemon/base/memory.h"
#include "daemon/config/config_file.h"
#include "daemon/model/tree/path.h"

#include <stdio.h>

enum {
	KEY_NAME,
	KEY_PATH,
	KEY_KEY_FILE,
	KEY_READ_ONLY, /* the first that may be left out */
	KEY_COUNT,
};

static const char *const share_keys[KEY_COUNT] = { "name", "path", "key_file", "read_only" };

struct declared_share *declared_shares_find(const struct declared_shares *shares, const char *name)
{
	for (size_t i = 0; i < shares->count; i++)
		if (strcmp(shares->items[i].name, name) == 0)
			return &shares->items[i];
	return NULL;
}

static bool read_name(const struct declared_shares *shares, struct declared_share *share,
		      const struct node *node, struct shape_error *error)
{
	const char *text = shape_text(node, "name", error);

	if (!text)
		return false;
	if (!share_name_is_valid(span_of(text)))
		return shape_fail(error, node, "a share's name has " SHARE_NAME_RULE);
	if (declared_shares_find(shares, text))
		return shape_fail(error, node, "the share %s is declared twice", text);
	snprintf(share->name, sizeof(share->name), "%s", text);
	return true;
}

static bool read_path(const struct declared_shares *shares, struct declared_share *share,
		      const struct limits *limits, const struct node *node,
		      struct shape_error *error)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const char *text = shape_text(node, "path", error);
	struct error cause;

	if (!text)
		return false;
	if (!path_resolve("/", span_of(text), limits, &path, &cause))
		return shape_fail(error, node, "path: %.300s", cause.text);
	for (const struct declared_share *other = shares->items; other < share; other++)
		if (path_below(other->path, path.data) || path_below(path.data, other->path))
			return shape_fail(error, node,
					  "shares do not nest, and this path overlaps the share %s",
					  other->name);
	share->path = memory_string(span_of(path.data));
	return true;
}

static bool read_key_files(struct declared_share *share, const char *file, const struct node *list,
			   struct shape_error *error)
{
	size_t count = 0;

	for (const struct node *item = NULL; (item = shape_item(list, item));) {
		CLEANUP(memory_release)
		char *name = config_read_file_name(error, item, "key_file", file);

		if (!name)
			return false;
		if (++count > MOST_KEY_FILES)
			return shape_fail(error, item, "key_file names at most %d files",
					  MOST_KEY_FILES);
		bundle_add(&share->key_files, span_of(name));
	}
	return count > 0 || shape_fail(error, list, "key_file names no file");
}

static bool read_share(struct declared_shares *shares, const struct limits *limits,
		       const char *file, const struct node *node, struct shape_error *error)
{
	const struct names keys = { "key", share_keys, KEY_COUNT, false };
	const struct node *values[KEY_COUNT];

	if (shares->count == MOST_SHARES)
		return shape_fail(error, node, "a host has at most %d shares", MOST_SHARES);
	if (!shape_map(node, "a share", keys, values, error))
		return false;
	for (size_t i = 0; i < KEY_READ_ONLY; i++)
		if (!values[i])
			return shape_fail(error, node, "this share has no %s", share_keys[i]);
	shares->items = memory_extend(shares->items, shares->count, sizeof(*shares->items));

	struct declared_share *share = &shares->items[shares->count++];

	*share = (struct declared_share){ 0 };
	return read_name(shares, share, values[KEY_NAME], error) &&
	       read_path(shares, share, limits, values[KEY_PATH], error) &&
	       read_key_files(share, file, values[KEY_KEY_FILE], error) &&
	       (!values[KEY_READ_ONLY] ||
		shape_switch(values[KEY_READ_ONLY], &share->is_read_only, error));
}

bool config_read_shares(struct declared_shares *shares, const struct limits *limits,
			const char *file, const struct node *node, struct shape_error *error)
{
	for (const struct node *item = NULL; (item = shape_item(node, item));)
		if (!read_share(shares, limits, file, item, error))
			return false;
	return true;
}

void declared_share_deinit(struct declared_share *share)
{
	free(share->path);
	buffer_deinit(&share->key_files);
	buffer_deinit(&share->keys.bundle);
	*share = (struct declared_share){ 0 };
}

void declared_shares_deinit(struct declared_shares *shares)
{
	for (size_t i = 0; i < shares->count; i++)
		declared_share_deinit(&shares->items[i]);
	free(shares->items);
	*shares = (struct declared_shares){ 0 };
}

struct shares *declared_shares_list(const struct declared_shares *shares)
{
	struct shares *list = NULL;

	for (size_t i = 0; i < shares->count; i++) {
		const struct declared_share *declared = &shares->items[i];
		struct share model = { .standing = SHARE_DECLARED,
				       .is_read_only = declared->is_read_only };

		memcpy(model.name, declared->name, SHARE_NAME_BYTES);

		CLEANUP(share_release) struct share *share = share_new(&model, declared->path);

		shares_update(&list, share);
	}
	return list;
}

static bool add_key(struct buffer *bundle, const char *file, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true }, key = { .secret = true };

	if (!config_file_read(file, &bytes, error))
		return false;
	if (!share_key_parse(buffer_span(&bytes), &key))
		return error_set(error, STATUS_INVALID_DATA, "%s: " SHARE_KEY_SIZE_FAULT, file,
				 SHARE_LEAST_KEY_BYTES, SHARE_MOST_KEY_BYTES, key.size);
	bundle_add(bundle, buffer_span(&key));
	return true;
}

void declared_keys_read(struct declared_keys *keys, struct span key_files)
{
	buffer_deinit(&keys->bundle);
	*keys = (struct declared_keys){ .bundle.secret = true };
	for (struct span name; bundle_next(&key_files, &name);) {
		CLEANUP(memory_release) char *file = memory_string(name);

		add_key(&keys->bundle, file, &keys->failure);
	}
}
