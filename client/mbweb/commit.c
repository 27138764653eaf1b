/*
 * Makes the changes that the page has gathered, under one write handle.
 *
 * With the lock held, each change is first compared with what its author saw. A value is compared
 * with the one that was shown, so that a change to its neighbour is no conflict. A secret or a
 * whole subtree was not shown, so there the change number at which the page read it decides.
 */
#include "client/mbweb/commit.h"

#include "protocol/path.h"

#include <stdlib.h>

enum {
	MOST_CHANGES = 1000,
	LOCK_WAIT_MS = 5000,
	RECORD_VALUE = 6,  /* its place in a record */
	HEADER_WORDS = 3,  /* type, user type and attributes */
	LEADING_WORDS = 4, /* command, handle, path and property */
};

struct change {
	const json_t *json;
	const char *path;     /* from the root */
	const char *relative; /* from the handle */
};

struct commit {
	struct query *query;
	const json_t *changes;
	struct buffer top; /* the key to lock */
	mb_handle handle;
};

static const char *change_text(struct commit *commit, const struct change *change, const char *name)
{
	return query_text(commit->query, change->json, name);
}

static bool refuse_conflict(struct commit *commit, const struct change *change, const char *what)
{
	return query_fail(commit->query, MB_CONFLICT, "%s: %s was changed meanwhile", change->path,
			  what);
}

/* `old` is the key's own value as the page saw it, or null for none. */
static bool value_is_unchanged(struct commit *commit, const struct change *change)
{
	const char *property = change_text(commit, change, "property");
	const json_t *old = json_object_get(change->json, "old");
	const char *words[] = { "GETRECORD", "LAST", change->relative, property };
	OWNED mb_reply *record = NULL;

	if (!old) {
		mb_free(ASK(commit->query, "IFUNCHANGED", "LAST", change->relative,
			    change_text(commit, change, "since")));
		return !commit->query->failure;
	}

	mb_status status = mb_command(commit->query->client, COUNT_OF(words), words, NULL, &record);
	json_auto_t *present = reply_to_json(mb_reply_item(record, RECORD_VALUE));

	if (status != MB_DATA_NOT_FOUND && status != MB_PATH_NOT_FOUND &&
	    !query_check(commit->query, status))
		return false;
	/* A secret that has been set meanwhile reads as null too. */
	return (json_is_null(old) ? !record : json_equal(old, present)) ||
	       refuse_conflict(commit, change, property);
}

/* Under the lock, the feed has all that happened there since the page read it. */
static bool subtree_is_unchanged(struct commit *commit, const struct change *change)
{
	OWNED mb_reply *feed = ASK(commit->query, "CHANGES", change_text(commit, change, "since"),
				   change->path, "0");

	return feed && (mb_reply_size(mb_reply_item(feed, 1)) == 0 ||
			refuse_conflict(commit, change, "this key, or what it holds or inherits,"));
}

/* Gives the place after the last word. Whatever is not a string fails the query. */
static const char **copy_words(struct commit *commit, const json_t *array, const char **words)
{
	for (size_t i = 0; i < json_array_size(array); i++)
		if (!(*words++ = json_string_value(json_array_get(array, i))))
			query_fail(commit->query, MB_INVALID_ARGUMENT, "a word must be a string");
	return words;
}

/* A value that the schema does not describe comes with a `header`, so that it stays as it is. */
static bool set_value(struct commit *commit, const struct change *change)
{
	const json_t *header = json_object_get(change->json, "header");
	const json_t *items = json_object_get(change->json, "words");

	if (!json_is_array(items) || (header && json_array_size(header) != HEADER_WORDS))
		return query_fail(commit->query, MB_INVALID_ARGUMENT,
				  "\"words\" must be an array, and \"header\" one of three");

	size_t room = LEADING_WORDS + HEADER_WORDS + json_array_size(items) + 1;
	const char **words = buffer_reallocate(NULL, room * sizeof(*words));

	words[0] = header ? "SETRECORD" : "SETDATA";
	words[1] = "LAST";
	words[2] = change->relative;
	words[3] = change_text(commit, change, "property");
	*copy_words(commit, items, copy_words(commit, header, words + LEADING_WORDS)) = NULL;
	mb_free(query_send(commit->query, words));
	free(words);
	return !commit->query->failure;
}

static bool unset_value(struct commit *commit, const struct change *change)
{
	return query_check(commit->query,
			   mb_delete_data(commit->query->client, commit->handle, change->relative,
					  change_text(commit, change, "property")));
}

static bool add_key(struct commit *commit, const struct change *change)
{
	const char *key_type = json_string_value(json_object_get(change->json, "key_type"));

	return query_check(commit->query, mb_add_key(commit->query->client, commit->handle,
						     change->relative, key_type));
}

static bool delete_key(struct commit *commit, const struct change *change)
{
	return query_check(commit->query,
			   mb_delete_key(commit->query->client, commit->handle, change->relative));
}

static const struct kind {
	const char *name;
	bool (*is_unchanged)(struct commit *commit, const struct change *change);
	bool (*apply)(struct commit *commit, const struct change *change);
	bool acts_on_key;
} kinds[] = {
	{ "set", value_is_unchanged, set_value, false },
	{ "unset", value_is_unchanged, unset_value, false },
	{ "add", NULL, add_key, true }, /* fails by itself if the key has come meanwhile */
	{ "delete", subtree_is_unchanged, delete_key, true },
};

static bool is_plain_path(const char *path)
{
	CLEANUP(buffer_deinit) struct buffer plain = { 0 };

	path_push_typed(&plain, span_of(path));
	return strcmp(plain.size ? buffer_string(&plain) : "/", path) == 0;
}

/* NULL if the change is malformed. */
static const struct kind *read_change(struct commit *commit, size_t index, struct change *change)
{
	*change = (struct change){ .json = json_array_get(commit->changes, index) };
	change->path = change_text(commit, change, "path");

	const char *name = change_text(commit, change, "kind");

	for (size_t i = 0; i < COUNT_OF(kinds); i++)
		if (strcmp(kinds[i].name, name) == 0 && is_plain_path(change->path))
			return &kinds[i];
	query_fail(commit->query, MB_INVALID_ARGUMENT,
		   "change %zu needs a known \"kind\", and a \"path\" like /a/b", index + 1);
	return NULL;
}

/* The narrowest lock keeps the fewest writers waiting, on this host and on those of a share. */
static bool lock(struct commit *commit, uint32_t wait_ms)
{
	size_t count = json_array_size(commit->changes);
	unsigned access = MB_WRITE;

	if (count == 0 || count > MOST_CHANGES)
		return query_fail(commit->query, MB_INVALID_ARGUMENT,
				  "a commit takes 1 to %d changes", MOST_CHANGES);
	for (size_t i = 0; i < count; i++) {
		struct change change;
		const struct kind *kind = read_change(commit, i, &change);

		if (!kind)
			return false;
		if (i == 0)
			buffer_append_string(&commit->top, change.path);

		size_t size = path_common_ancestor(buffer_string(&commit->top), change.path).size;

		if (size < commit->top.size)
			access = MB_WRITE;
		buffer_truncate(&commit->top, size);
		if (kind->acts_on_key &&
		    path_compare(buffer_string(&commit->top), change.path) == 0)
			access = MB_WRITE | MB_ITSELF;
	}
	return query_check(commit->query,
			   mb_open_key(commit->query->client, MB_ROOT, buffer_string(&commit->top),
				       access, wait_ms, &commit->handle));
}

enum pass {
	COMPARE,
	APPLY
};

static bool run_pass(struct commit *commit, enum pass pass)
{
	for (size_t i = 0; i < json_array_size(commit->changes); i++) {
		struct change change;
		const struct kind *kind = read_change(commit, i, &change);

		if (!kind)
			return false;
		change.relative = path_below(buffer_string(&commit->top), change.path);
		if (pass == APPLY)
			kind->apply(commit, &change);
		else if (kind->is_unchanged)
			kind->is_unchanged(commit, &change);
		if (commit->query->failure) {
			json_object_set_new(commit->query->failure, "index",
					    json_integer((json_int_t)i));
			return false;
		}
	}
	return true;
}

static void commit_deinit(struct commit *commit)
{
	if (commit->handle)
		mb_abort_key(commit->query->client, commit->handle);
	buffer_deinit(&commit->top);
}

json_t *commit_check(struct query *query)
{
	CLEANUP(commit_deinit)
	struct commit commit = { query, .changes = json_object_get(query->arguments, "changes") };

	return lock(&commit, 0) && run_pass(&commit, APPLY) ? json_null() : NULL;
}

json_t *commit_changes(struct query *query)
{
	CLEANUP(commit_deinit)
	struct commit commit = { query, .changes = json_object_get(query->arguments, "changes") };
	const char *message = query_text(query, query->arguments, "message");

	if (!query_check(query, mb_annotate(query->client, message)) ||
	    !lock(&commit, LOCK_WAIT_MS) || !run_pass(&commit, COMPARE) ||
	    !run_pass(&commit, APPLY))
		return NULL;
	query_check(query, mb_close_key(query->client, commit.handle));
	commit.handle = MB_ROOT;
	return json_null();
}
