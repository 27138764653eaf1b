/*
 * Sends the edits that the page has gathered as one CHANGE.
 *
 * Each comes with a condition on what its author saw. A value is compared with the one that was
 * shown, so that a change to its neighbour is no conflict. A secret or a whole subtree was not
 * shown, so there the change number at which the page read it decides.
 */
#include "client/mbweb/commit.h"

#include "protocol/path.h"
#include "protocol/resp.h"

enum {
	MOST_EDITS = 1000,
	HEADER_WORDS = 3, /* type, user type and attributes */
};

struct commit {
	struct query *query;
	struct buffer operations;
	struct buffer owners; /* for each operation, the index of its edit */
	struct buffer words;  /* of the operation that is being put together */
	size_t index;	      /* of the edit that is being read */
	const json_t *edit;
};

static void commit_deinit(struct commit *commit)
{
	buffer_deinit(&commit->operations);
	buffer_deinit(&commit->owners);
	buffer_deinit(&commit->words);
}

static const char *edit_text(struct commit *commit, const char *name)
{
	return query_text(commit->query, commit->edit, name);
}

static void add_word(struct commit *commit, const char *word)
{
	if (!word)
		query_fail(commit->query, MB_INVALID_ARGUMENT, "a word must be a string");
	buffer_append(&commit->words, &word, sizeof(word));
}

static void add_items(struct commit *commit, const json_t *array)
{
	for (size_t i = 0; i < json_array_size(array); i++)
		add_word(commit, json_string_value(json_array_get(array, i)));
}

static void begin_operation(struct commit *commit, const char *command, bool takes_handle)
{
	add_word(commit, command);
	if (takes_handle)
		add_word(commit, "0");
	add_word(commit, edit_text(commit, "path"));
}

static void end_operation(struct commit *commit)
{
	const char *const *words = (const void *)commit->words.data;
	size_t count = commit->words.size / sizeof(*words);

	resp_array(&commit->operations, count);
	for (size_t i = 0; i < count && !commit->query->failure; i++)
		resp_string(&commit->operations, words[i]);
	buffer_append(&commit->owners, &commit->index, sizeof(commit->index));
	commit->words.size = 0;
}

static void require_unchanged(struct commit *commit, bool with_subtree)
{
	begin_operation(commit, "IFUNCHANGED", true);
	add_word(commit, edit_text(commit, "since"));
	if (with_subtree)
		add_word(commit, "SUBTREE");
	end_operation(commit);
}

/* `old` is the key's own value as the page saw it, null for none, or absent for a secret. */
static void require_same_value(struct commit *commit)
{
	const json_t *old = json_object_get(commit->edit, "old");
	char digits[24];

	if (!old) {
		require_unchanged(commit, false);
		return;
	}
	snprintf(digits, sizeof(digits), "%" JSON_INTEGER_FORMAT, json_integer_value(old));
	begin_operation(commit, json_is_null(old) ? "IFNODATA" : "IFDATA", false);
	add_word(commit, edit_text(commit, "property"));
	if (json_is_array(old))
		add_items(commit, old);
	else if (!json_is_null(old))
		add_word(commit, json_is_integer(old) ? digits : json_string_value(old));
	end_operation(commit);
}

/* `sources` say what the page saw where the value comes from, each as an edit does for its key. */
static void require_same_sources(struct commit *commit)
{
	const json_t *edit = commit->edit, *sources = json_object_get(edit, "sources");

	require_same_value(commit);
	for (size_t i = 0; i < json_array_size(sources); i++) {
		commit->edit = json_array_get(sources, i);
		require_same_value(commit);
	}
	commit->edit = edit;
}

static void require_same_subtree(struct commit *commit)
{
	require_unchanged(commit, true);
}

/* A value that the schema does not describe comes with a `header`, so that it stays as it is. */
static void set_value(struct commit *commit)
{
	const json_t *header = json_object_get(commit->edit, "header");
	const json_t *items = json_object_get(commit->edit, "words");

	if (!json_is_array(items) || (header && json_array_size(header) != HEADER_WORDS))
		query_fail(commit->query, MB_INVALID_ARGUMENT,
			   "\"words\" must be an array, and \"header\" one of three");
	begin_operation(commit, header ? "SETRECORD" : "SETDATA", true);
	add_word(commit, edit_text(commit, "property"));
	add_items(commit, header);
	add_items(commit, items);
	end_operation(commit);
}

static void set_reference(struct commit *commit)
{
	begin_operation(commit, "SETREFERENCE", true);
	add_word(commit, edit_text(commit, "property"));
	add_items(commit, json_object_get(commit->edit, "words"));
	end_operation(commit);
}

static void promote_value(struct commit *commit)
{
	add_word(commit, "PROMOTE");
	add_word(commit, "0");
	add_word(commit, edit_text(commit, "from"));
	add_word(commit, "0");
	add_word(commit, edit_text(commit, "path"));
	add_word(commit, edit_text(commit, "property"));
	end_operation(commit);
}

static void unset_value(struct commit *commit)
{
	begin_operation(commit, "DELETEDATA", true);
	add_word(commit, edit_text(commit, "property"));
	end_operation(commit);
}

static void add_key(struct commit *commit)
{
	const char *key_type = json_string_value(json_object_get(commit->edit, "key_type"));

	begin_operation(commit, "ADDKEY", true);
	add_word(commit, key_type ? key_type : "");
	end_operation(commit);
}

static void delete_key(struct commit *commit)
{
	begin_operation(commit, "DELETEKEY", true);
	end_operation(commit);
}

enum part {
	CONDITION,
	OPERATION,
	PART_COUNT
};

static const struct kind {
	const char *name;
	void (*add[PART_COUNT])(struct commit *commit);
} kinds[] = {
	{ "set", { require_same_value, set_value } },
	{ "refer", { require_same_value, set_reference } },
	{ "promote", { require_same_sources, promote_value } },
	{ "unset", { require_same_value, unset_value } },
	{ "add", { NULL, add_key } }, /* fails by itself if the key has come meanwhile */
	{ "delete", { require_same_subtree, delete_key } },
};

static bool is_plain_path(const char *path)
{
	CLEANUP(buffer_deinit) struct buffer plain = { 0 };

	path_push_typed(&plain, span_of(path));
	return strcmp(plain.size ? buffer_string(&plain) : "/", path) == 0;
}

static void add_part(struct commit *commit, enum part part)
{
	const char *path = edit_text(commit, "path"), *name = edit_text(commit, "kind");
	const struct kind *kind = kinds;

	while (kind < kinds + COUNT_OF(kinds) && strcmp(kind->name, name) != 0)
		kind++;
	if (kind == kinds + COUNT_OF(kinds) || !is_plain_path(path))
		query_fail(commit->query, MB_INVALID_ARGUMENT,
			   "edit %zu needs a known \"kind\", and a \"path\" like /a/b",
			   commit->index + 1);
	else if (kind->add[part])
		kind->add[part](commit);
}

static void add_parts(struct commit *commit, enum part part)
{
	const json_t *edits = json_object_get(commit->query->arguments, "edits");
	size_t count = json_array_size(edits);

	if (count == 0 || count > MOST_EDITS)
		query_fail(commit->query, MB_INVALID_ARGUMENT, "a commit takes 1 to %d edits",
			   MOST_EDITS);
	for (commit->index = 0; commit->index < count && !commit->query->failure; commit->index++) {
		commit->edit = json_array_get(edits, commit->index);
		add_part(commit, part);
	}
}

static void add_indexes(const struct commit *commit, json_t *problems)
{
	const size_t *owners = (const void *)commit->owners.data;

	for (size_t i = 0; i < json_array_size(problems); i++) {
		json_t *problem = json_array_get(problems, i);
		size_t operation =
			(size_t)json_integer_value(json_object_get(problem, "operation"));

		if (operation > 0 && operation <= commit->owners.size / sizeof(*owners))
			json_object_set_new(problem, "index",
					    json_integer((json_int_t)owners[operation - 1]));
	}
}

/* `option` and `argument` are two more words for the request. */
static json_t *send_edits(struct query *query, bool with_conditions, const char *option,
			  const char *argument)
{
	static const char *const options[] = { "draft", "for", NULL };
	const char *const words[] = { "CHANGE", "", "UPLOADED", option, argument, NULL };
	CLEANUP(commit_deinit) struct commit commit = { query, .operations.secret = true };

	if (with_conditions)
		add_parts(&commit, CONDITION);
	add_parts(&commit, OPERATION);
	if (query->failure || !query_check(query, mb_upload(query->client, commit.operations.data,
							    commit.operations.size)))
		return NULL;

	OWNED mb_reply *reply = query_send_with(query, words, options);
	json_t *outcome = reply_to_json(reply);

	add_indexes(&commit, json_object_get(outcome, "problems"));
	return outcome;
}

json_t *commit_preview(struct query *query)
{
	return send_edits(query, !query_flag(query, "unconditional"), "DRYRUN", "UNGUARDED");
}

json_t *commit_edits(struct query *query)
{
	return send_edits(query, true, "MESSAGE", query_text(query, query->arguments, "message"));
}
