/* Reads a key, or a subtree, as JSON, and refuses what a program must not be given. */
#include "client/mbctl/programs/view.h"

#include "client/mbctl/format.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/in_force.h"

#include "client/mbctl/settings/layout.h"
#include <stdlib.h>

enum {
	VIEW_MOST_MIB = 256,
	MOST_REPORTED_BYTES = 2000,
};

struct reader {
	const struct open_key *key;
	const struct view_request *request;
	struct view *view;
	struct buffer json;
};

/* A plain value may have the same text as a hidden secret, so the records decide. */
static bool check_secrets(struct reader *reader, const char *path, const char *hidden,
			  bool *has_secrets)
{
	OWNED mb_records *records = NULL;
	bool reveal = reader->request->reveal;

	if (!strstr(hidden, "\"" SECRET_PLACEHOLDER "\""))
		return true;
	if (!succeeded(mb_get_all_data(
		    session(), reader->key->handle, relative_path(reader->key, path),
		    MB_INHERIT | (reveal ? MB_REVEAL : 0), 0, MB_NONE, &records)))
		return false;
	for (const mb_record *record = records->items; record < records->items + records->count;
	     record++) {
		if (!(record->attributes & MB_ATTRIBUTE_SECURE))
			continue;
		if (!reveal)
			return add_failure(
				EXIT_DENIED,
				"%s of %s is a secret, which only --reveal writes into a file",
				record->name, path);
		*has_secrets = reader->view->has_secrets = true;
		secrets_note(&reader->view->secrets, record->value.string);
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

	while (status == MB_PATH_NOT_FOUND && reader->request->nearest &&
	       !key_is_root(key_below(reader->key->path, path)))
		status = try_key(reader->key, path = key_parent(path), &config);
	if (!succeeded(status))
		return false;
	if (path != asked && (key_is_root(path) || strcmp(config, "{}") == 0))
		return add_failed_call(
			MB_PATH_NOT_FOUND,
			scratch_printf("there is no key %s, and the nearest, %s, has no settings",
				       asked, path));
	reader->view->path = key_join(reader->key->path, key_below(reader->key->path, path));
	return true;
}

bool view_read_through(const struct open_key *key, const struct view_request *request,
		       struct view *view)
{
	struct reader reader = { key, request, view, .json = { 0 } };
	bool read = find_key(&reader) &&
		    (request->with_children ? append_subtree : append_config)(&reader, view->path);

	view->json = scratch_take(&reader.json);
	return read && (request->with_children ||
			configuration_parse(key, view->path, view->json, &view->configuration));
}

bool view_read(const struct view_request *request, struct view *view)
{
	struct open_key key;

	*view = (struct view){ .path = request->path };
	/* Taken first, so that a key which comes while it is looked for is not missed. */
	if (!succeeded(mb_get_system_change_number(session(), &view->number)) ||
	    !snapshot_try(request->path, request->nearest, &key))
		return false;
	view->number = key.number;

	bool read = view_read_through(&key, request, view);

	mb_abort_key(session(), key.handle);
	return read;
}

bool view_equal(const struct view *a, const struct view *b)
{
	if (strcmp(a->json, b->json) != 0 || a->configuration.count != b->configuration.count)
		return false;
	for (size_t i = 0; i < a->configuration.count; i++)
		if (!layout_equal(&a->configuration.settings[i].layout,
				  &b->configuration.settings[i].layout))
			return false;
	return true;
}

const char *view_highest_fallback(const char *path)
{
	const char *highest = NULL, *top = path;

	for (const char *key = path; !key_is_root(key); key = key_parent(key)) {
		OWNED char *config = NULL;

		top = key;
		if (mb_get_config(session(), MB_ROOT, key, 0, &config) == MB_OK &&
		    (key == path || strcmp(config, "{}") != 0))
			highest = key;
	}
	return highest ? highest : top;
}

static const char *shortened(const char *text)
{
	return printable(scratch_copy((struct span){ text, strnlen(text, MOST_REPORTED_BYTES) }));
}

void report_attempt(const char *path, const char *name, const char *message)
{
	static char *said;

	if (message && !(said && strcmp(said, message) == 0))
		notice("%s does not follow %s: %s", name, path, message);
	else if (!message && said)
		notice("%s follows %s again", name, path);
	free(said);
	said = message ? allocated(strdup(message)) : NULL;
	mb_report(session(), path, shortened(name), message ? shortened(message) : NULL);
}
