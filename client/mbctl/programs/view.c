/* Reads a key, or a subtree, as JSON, and refuses what a program must not be given. */
#include "client/mbctl/programs/view.h"

#include "client/common/replies.h"
#include "client/mbctl/format.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/in_force.h"

#include "client/lib/reconnect.h"
#include "client/mbctl/settings/layout.h"

enum {
	VIEW_MOST_MIB = 256,
};

struct reader {
	const struct open_key *key;
	const struct view_request *request;
	struct view *view, *part;
	struct buffer json;
};

/* A configuration leaves out many of the global values that its key has or inherits. */
static bool is_setting(const mb_record *secret, const char *hidden)
{
	const char *dot = strrchr(secret->name, '.');

	return secret->marks & MB_MARK_SCOPED ||
	       strstr(hidden, scratch_printf("%s\":\"" SECRET_PLACEHOLDER "\"",
					     dot ? dot + 1 : secret->name));
}

/* A plain value may have the same text as a hidden secret, so the records decide. */
static bool check_secrets(struct reader *reader, const char *path, const char *hidden,
			  bool *has_secrets)
{
	OWNED mb_records *records = NULL;

	if (!strstr(hidden, "\"" SECRET_PLACEHOLDER "\""))
		return true;
	if (!succeeded(mb_get_all_data(session(), reader->key->handle,
				       relative_path(reader->key, path), MB_INHERIT, 0, MB_NONE,
				       &records)))
		return false;
	for (const mb_record *record = records->items; record < records->items + records->count;
	     record++) {
		/* A reference to a secret that cannot be opened has only the mark. */
		if (!(record->attributes & MB_ATTRIBUTE_SECURE || record->marks & MB_MARK_SEALED) ||
		    !is_setting(record, hidden))
			continue;
		if (!reader->request->reveal)
			return add_failure(
				EXIT_DENIED,
				"%s of %s is a secret, which only --reveal writes into a file",
				record->name, path);
		*has_secrets = reader->part->has_secrets = true;
	}
	return true;
}

static bool append_config(struct reader *reader, const char *path)
{
	OWNED char *hidden = NULL, *revealed = NULL;
	const char *relative = relative_path(reader->key, path);
	bool has_secrets = false;

	if (!succeeded(mb_get_config(session(), reader->key->handle, relative, 0, &hidden)) ||
	    !check_secrets(reader, path, hidden, &has_secrets) ||
	    (has_secrets && !succeeded(mb_get_config(session(), reader->key->handle, relative,
						     MB_REVEAL, &revealed))))
		return false;
	if (revealed)
		secrets_note_revealed(&reader->view->secrets, hidden, revealed);
	buffer_append_string(&reader->json, revealed ? revealed : hidden);
	return reader->json.size >> 20 < VIEW_MOST_MIB ||
	       add_failure(EXIT_INVALID, "the subtree takes more than %d MiB as JSON",
			   VIEW_MOST_MIB);
}

static bool append_subtree(struct reader *reader, const char *path)
{
	OWNED mb_names *names = NULL;
	struct buffer *json = &reader->json;

	buffer_append_string(json, "{\"path\":");
	json_append_string(json, path);
	buffer_append_string(json, ",\"name\":");
	json_append_string(json, key_name(path));
	buffer_append_string(json, ",\"config\":");
	if (!append_config(reader, path) ||
	    !succeeded(mb_enum_keys(session(), reader->key->handle,
				    relative_path(reader->key, path), &names)))
		return false;
	buffer_append_string(json, ",\"children\":[");
	for (size_t i = 0; i < names->count; i++) {
		buffer_append_string(json, i ? "," : "");
		if (!append_subtree(reader, key_join(path, names->items[i])))
			return false;
	}
	buffer_append_string(json, "]}");
	return true;
}

static mb_status try_key(const struct open_key *key, const char *path, char **config)
{
	return mb_get_config(session(), key->handle, relative_path(key, path), 0, config);
}

/*
 * A store that has lost its data has no application's key, but always a root. So --nearest falls
 * back only on a key that has settings, or the program would start with none.
 */
static bool find_key(struct reader *reader)
{
	OWNED char *config = NULL;
	const char *asked = reader->request->path, *path = asked;
	mb_status status = try_key(reader->key, path, &config);

	for (uint64_t left = reader->request->nearest;
	     left > 0 && status == MB_PATH_NOT_FOUND &&
	     !key_is_root(key_below(reader->key->path, path));
	     left--)
		status = try_key(reader->key, path = key_parent(path), &config);
	if (!succeeded(status))
		return false;
	if (path != asked &&
	    (key_is_root(path) || (!reader->request->below && strcmp(config, "{}") == 0)))
		return add_failed_call(
			MB_PATH_NOT_FOUND,
			scratch_printf("there is no key %s, and the nearest, %s, has no settings",
				       asked, path));
	reader->view->path = key_join(reader->key->path, key_below(reader->key->path, path));
	return true;
}

static bool read_part(struct reader *reader, const struct view_request *request)
{
	struct view *part = reader->part;
	const char *top = reader->view->path,
		   *path = request->below ? key_join(top, request->below) : top;
	bool read = (request->with_children ? append_subtree : append_config)(reader, path);

	part->json = scratch_take(&reader->json);
	return read && (request->with_children ||
			configuration_parse(reader->key, path, part->json, &part->configuration));
}

bool view_read_through(const struct open_key *key, const struct view_request *request,
		       struct view *view)
{
	struct reader reader = { key, request, view, view, .json = { 0 } };
	bool read = find_key(&reader) && read_part(&reader, request);

	while (read && (request = request->next)) {
		reader.part = reader.part->next = scratch_allocate(sizeof(*view));
		read = read_part(&reader, request);
	}
	for (struct view *part = view->next; part; part = part->next)
		part->secrets = view->secrets;
	return read;
}

static const char *highest_in_reach(const struct view_request *request)
{
	const char *path = request->path;

	for (uint64_t left = request->nearest; left > 0 && !key_is_root(key_parent(path)); left--)
		path = key_parent(path);
	return path;
}

/* Where a change may come that ends a failure to find the key. */
static const char *path_to_await(const struct view_request *request)
{
	const char *top = highest_in_reach(request);

	if (top == request->path || key_exists(session(), MB_ROOT, request->path) ||
	    mb_get_last_change_time(session(), MB_ROOT, top, NULL) == MB_ACCESS_DENIED)
		return request->path;
	return top;
}

/* From now on only the last name may be missing, or those that are missing now. */
static void narrow_reach(struct view_request *request, const char *found)
{
	while (request->nearest > 1 &&
	       key_below(key_ancestor(request->path, request->nearest - 1), found))
		request->nearest--;
}

static mb_status ask_shares(const struct view_request *request)
{
	const char *words[] = { "SHAREREADY", request->path, "SUBTREE" };

	return mb_command(session(), COUNT_OF(words) - !view_reads_below(request), words, NULL,
			  NULL);
}

/* What a host has at the path of a share that it has yet to join is nothing, or out of date. */
static bool await_shares(struct view_request *request)
{
	mb_status status = ask_shares(request);

	if (status == MB_UNAVAILABLE && !request->has_begun) {
		notice("waiting: %s", mb_error(session()));
		for (struct backoff backoff = BACKOFF(20, 500);
		     status == MB_UNAVAILABLE || daemon_is_away(status);
		     status = ask_shares(request))
			backoff_sleep(&backoff, UINT32_MAX);
	}
	request->has_begun |= !daemon_is_away(status);
	return succeeded(status);
}

bool view_read(struct view_request *request, struct view *view)
{
	struct open_key key;

	*view = (struct view){ .path = request->path };
	/* Taken first, so that a key which comes while it is looked for is not missed. */
	if (!succeeded(mb_get_system_change_number(session(), &view->number)) ||
	    !await_shares(request))
		return false;

	bool read = snapshot_try(request->path, request->nearest, request->moment, &key);

	if (read) {
		view->number = key.number;
		read = view_read_through(&key, request, view);
		mb_abort_key(session(), key.handle);
	}
	if (view->path == request->path)
		view->path = path_to_await(request);
	else
		narrow_reach(request, view->path);
	return read;
}

bool view_reads_below(const struct view_request *request)
{
	return request &&
	       (request->with_children || request->below || view_reads_below(request->next));
}

static bool setting_equal(const struct setting *a, const struct setting *b)
{
	return layout_equal(&a->layout, &b->layout) &&
	       strcmp(a->spelling ? a->spelling : "", b->spelling ? b->spelling : "") == 0 &&
	       (a->value->kind != NODE_SCALAR ||
		strcmp(node_written_text(a->value), node_written_text(b->value)) == 0);
}

bool view_equal(const struct view *a, const struct view *b)
{
	if (strcmp(a->json, b->json) != 0 || a->configuration.count != b->configuration.count)
		return false;
	for (size_t i = 0; i < a->configuration.count; i++)
		if (!setting_equal(&a->configuration.settings[i], &b->configuration.settings[i]))
			return false;
	return !a->next || view_equal(a->next, b->next);
}

const char *view_highest_fallback(const struct view_request *request)
{
	const char *highest = NULL, *top = highest_in_reach(request);

	for (const char *key = request->path; !key_is_root(key) && key_below(top, key);
	     key = key_parent(key)) {
		OWNED char *config = NULL;

		if (mb_get_config(session(), MB_ROOT, key, 0, &config) == MB_OK &&
		    (key == request->path || strcmp(config, "{}") != 0))
			highest = key;
	}
	return highest ? highest : top;
}
