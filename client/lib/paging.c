/*
 * Lists that come in pages. Most fit in one, and cost one round trip. When one through the master
 * handle does not, it is begun again under a snapshot, so that all its pages show the same state.
 */
#include "client/lib/call.h"
#include "client/lib/result.h"

enum {
	PAGE_NAMES = 2000
};

_Static_assert(offsetof(mb_key, path) == 0, "each kind of item begins with its name or path");

struct listing {
	const char *command;
	struct word argument; /* the property, or the flags */
	bool is_dump, has_paths;

	struct decoder decoder;
	struct buffer items;
	uint64_t number;
	bool has_more;
};

static const struct shape *item_shape(const struct listing *listing)
{
	return listing->is_dump ? &key_shape : &name_shape;
}

static size_t item_count(const struct listing *listing)
{
	return listing->items.size / item_shape(listing)->size;
}

static const char **item_name(const struct listing *listing, size_t index)
{
	return (const char **)(void *)(listing->items.data + index * item_shape(listing)->size);
}

static const char *last_name(const struct listing *listing)
{
	return item_count(listing) > 0 ? *item_name(listing, item_count(listing) - 1) : NULL;
}

/* The array of items in a page, or NULL if it is no page. */
static const struct reply *open_page(struct listing *listing, const struct reply *page)
{
	if (page->type != REPLY_ARRAY)
		return NULL;
	if (!listing->is_dump) {
		listing->has_more = page->size >= PAGE_NAMES;
		return page;
	}
	if (page->size < 3 || page->items[0].type != REPLY_NUMBER ||
	    page->items[1].type != REPLY_ARRAY || page->items[2].type != REPLY_NUMBER)
		return NULL;
	listing->number = page->items[0].number;
	listing->has_more = page->items[2].number != 0;
	return &page->items[1];
}

static mb_status add_page(struct listing *listing, const struct reply *page)
{
	const struct shape *shape = item_shape(listing);
	const struct reply *items = open_page(listing, page);
	const char *after = last_name(listing);

	for (size_t i = 0; items && i < items->size && listing->decoder.status == MB_OK; i++) {
		mb_key item = { 0 };

		shape->decode(&listing->decoder, &items->items[i], &item);
		buffer_append(&listing->items, &item, shape->size);
	}
	if (listing->items.failed || listing->decoder.status != MB_OK)
		return listing->items.failed ? MB_NO_MEMORY : listing->decoder.status;

	const char *last = last_name(listing);
	bool is_stuck = listing->has_more && (!last || (after && strcmp(after, last) == 0));

	return !items || is_stuck ? MB_PROTOCOL_ERROR : MB_OK;
}

static mb_status fetch_page(mb_client *client, struct listing *listing, mb_handle handle,
			    const char *path)
{
	struct reply *page;
	mb_status status =
		client_request(client,
			       WORDS(TEXT(listing->command), NUMBER(handle), PATH(path),
				     listing->argument, OPTION("AFTER", last_name(listing)),
				     NUMBER_OPTION("COUNT", PAGE_NAMES, !listing->is_dump)),
			       &page);

	if (status == MB_OK)
		status = connection_decoded(&client->connection, add_page(listing, page));
	mb_free(page);
	return status;
}

static mb_status fetch_rest(mb_client *client, struct listing *listing, mb_handle handle,
			    const char *path)
{
	mb_status status = MB_OK;

	while (status == MB_OK && listing->has_more)
		status = fetch_page(client, listing, handle, path);
	return status;
}

/* Turns paths from the snapshot into paths from the root. */
static mb_status prefix_paths(struct listing *listing, const char *prefix)
{
	for (size_t i = 0; strcmp(prefix, "/") != 0 && i < item_count(listing); i++) {
		const char **path = item_name(listing, i);
		const char *tail = strcmp(*path, "/") == 0 ? "" : *path;
		char *whole = result_allocate(listing->decoder.result,
					      strlen(prefix) + strlen(tail) + 1, 1);

		if (!whole)
			return MB_NO_MEMORY;
		stpcpy(stpcpy(whole, prefix), tail);
		*path = whole;
	}
	return MB_OK;
}

/* The snapshot is of the key and not of the root, which the caller may not be allowed to open. */
static mb_status fetch_from_snapshot(mb_client *client, struct listing *listing, const char *path)
{
	mb_handle snapshot;
	mb_handle_info *info;
	mb_status status = client_number(
		client,
		WORDS(TEXT("OPENKEY"), NUMBER(MB_ROOT), PATH(path), TEXT("SNAPSHOT"), NUMBER(0)),
		&snapshot);

	if (status != MB_OK)
		return status;
	listing->items.size = 0;
	status = client_result(client, WORDS(TEXT("GETHANDLEINFO"), NUMBER(snapshot)),
			       &handle_info_shape, &info);
	if (status == MB_OK)
		status = fetch_rest(client, listing, snapshot, "");
	if (status == MB_OK && listing->has_paths)
		status = connection_decoded(&client->connection, prefix_paths(listing, info->path));
	mb_free(info);
	if (!connection_is_open(&client->connection))
		return status == MB_INVALID_HANDLE ? MB_DISCONNECTED : status;
	client_ok(client, WORDS(TEXT("ABORTKEY"), NUMBER(snapshot)));
	return status;
}

static mb_status fetch_all(mb_client *client, struct listing *listing, mb_handle handle,
			   const char *path)
{
	void *root = listing->decoder.result;

	if (!root)
		return connection_fail_memory(&client->connection);

	mb_status status = fetch_page(client, listing, handle, path);

	if (status == MB_OK && listing->has_more)
		status = handle == MB_ROOT ? fetch_from_snapshot(client, listing, path)
					   : fetch_rest(client, listing, handle, path);
	if (status != MB_OK)
		return status;

	const void *items = result_copy(root, buffer_span(&listing->items));

	if (listing->is_dump)
		*(mb_subtree *)root = (mb_subtree){ .number = listing->number,
						    .count = item_count(listing),
						    .keys = items };
	else
		*(mb_names *)root = (mb_names){ .count = item_count(listing), .items = items };
	return items ? MB_OK : connection_fail_memory(&client->connection);
}

static mb_status list(mb_client *client, struct listing listing, mb_handle handle, const char *path,
		      void *result)
{
	mb_status status = client_enter(client);

	deliver(NULL, result);
	if (status != MB_OK)
		return status;
	listing.decoder.result =
		result_new(listing.is_dump ? sizeof(mb_subtree) : sizeof(mb_names));
	status = fetch_all(client, &listing, handle, path);
	deliver(listing.decoder.result, status == MB_OK ? result : NULL);
	buffer_deinit(&listing.items);
	return client_leave(client, status);
}

mb_status mb_enum_keys(mb_client *client, mb_handle handle, const char *path, mb_names **names)
{
	struct listing listing = { "ENUMKEYS", FLAGS(0, 0), .has_paths = false };

	return list(client, listing, handle, path, names);
}

mb_status mb_get_child_paths(mb_client *client, mb_handle handle, const char *path,
			     mb_names **paths)
{
	struct listing listing = { "GETCHILDPATHS", FLAGS(0, 0), .has_paths = true };

	return list(client, listing, handle, path, paths);
}

mb_status mb_get_data_paths(mb_client *client, mb_handle handle, const char *path,
			    const char *property, mb_names **paths)
{
	struct listing listing = { "GETDATAPATHS", TEXT(property), .has_paths = true };

	return list(client, listing, handle, path, paths);
}

mb_status mb_get_subtree(mb_client *client, mb_handle handle, const char *path, unsigned flags,
			 mb_subtree **subtree)
{
	struct listing listing = { "DUMP", FLAGS(flags, MB_KEYS_ONLY | MB_REVEAL), .is_dump = true,
				   .has_paths = true };

	return list(client, listing, handle, path, subtree);
}
