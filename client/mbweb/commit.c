/*
 * Sends the changes that the page has gathered as one CHANGE.
 *
 * Each comes with a condition on what its author saw. A value is compared with the one that was
 * shown, so that a change to its neighbour is no conflict. A secret or a whole subtree was not
 * shown, so there the change number at which the page read it decides.
 */
#include "client/mbweb/commit.h"

#include "protocol/path.h"

enum {
	MOST_CHANGES = 1000,
	HEADER_WORDS = 3, /* type, user type and attributes */
};

struct commit {
	struct query *query;
	mb_batch *operations;
	struct buffer owners; /* for each operation, the index of its change */
	struct buffer words;  /* of the operation that is being put together */
	size_t index;	      /* of the change that is being read */
	const json_t *change;
};

static void commit_deinit(struct commit *commit)
{
	mb_batch_free(commit->operations);
	buffer_deinit(&commit->owners);
	buffer_deinit(&commit->words);
}

static const char *change_text(struct commit *commit, const char *name)
{
	return query_text(commit->query, commit->change, name);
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
	add_word(commit, change_text(commit, "path"));
}

static void end_operation(struct commit *commit)
{
	mb_batch_command(commit->operations, commit->words.size / sizeof(char *),
			 (const void *)commit->words.data, NULL);
	buffer_append(&commit->owners, &commit->index, sizeof(commit->index));
	commit->words.size = 0;
}

static void require_unchanged(struct commit *commit, bool with_subtree)
{
	begin_operation(commit, "IFUNCHANGED", true);
	add_word(commit, change_text(commit, "since"));
	if (with_subtree)
		add_word(commit, "SUBTREE");
	end_operation(commit);
}

/* `old` is the key's own value as the page saw it, null for none, or absent for a secret. */
static void require_same_value(struct commit *commit)
{
	const json_t *old = json_object_get(commit->change, "old");
	char digits[24];

	if (!old) {
		require_unchanged(commit, false);
		return;
	}
	snprintf(digits, sizeof(digits), "%" JSON_INTEGER_FORMAT, json_integer_value(old));
	begin_operation(commit, json_is_null(old) ? "IFNODATA" : "IFDATA", false);
	add_word(commit, change_text(commit, "property"));
	if (json_is_array(old))
		add_items(commit, old);
	else if (!json_is_null(old))
		add_word(commit, json_is_integer(old) ? digits : json_string_value(old));
	end_operation(commit);
}

static void require_same_subtree(struct commit *commit)
{
	require_unchanged(commit, true);
}

/* A value that the schema does not describe comes with a `header`, so that it stays as it is. */
static void set_value(struct commit *commit)
{
	const json_t *header = json_object_get(commit->change, "header");
	const json_t *items = json_object_get(commit->change, "words");

	if (!json_is_array(items) || (header && json_array_size(header) != HEADER_WORDS))
		query_fail(commit->query, MB_INVALID_ARGUMENT,
			   "\"words\" must be an array, and \"header\" one of three");
	if (json_is_true(json_object_get(commit->change, "is_reference")))
		begin_operation(commit, "SETREFERENCE", true);
	else
		begin_operation(commit, header ? "SETRECORD" : "SETDATA", true);
	add_word(commit, change_text(commit, "property"));
	add_items(commit, header);
	add_items(commit, items);
	end_operation(commit);
}

static void unset_value(struct commit *commit)
{
	begin_operation(commit, "DELETEDATA", true);
	add_word(commit, change_text(commit, "property"));
	end_operation(commit);
}

static void add_key(struct commit *commit)
{
	const char *key_type = json_string_value(json_object_get(commit->change, "key_type"));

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
	const char *path = change_text(commit, "path"), *name = change_text(commit, "kind");
	const struct kind *kind = kinds;

	while (kind < kinds + COUNT_OF(kinds) && strcmp(kind->name, name) != 0)
		kind++;
	if (kind == kinds + COUNT_OF(kinds) || !is_plain_path(path))
		query_fail(commit->query, MB_INVALID_ARGUMENT,
			   "change %zu needs a known \"kind\", and a \"path\" like /a/b",
			   commit->index + 1);
	else if (kind->add[part])
		kind->add[part](commit);
}

static void add_parts(struct commit *commit, enum part part)
{
	const json_t *changes = json_object_get(commit->query->arguments, "changes");
	size_t count = json_array_size(changes);

	if (count == 0 || count > MOST_CHANGES)
		query_fail(commit->query, MB_INVALID_ARGUMENT, "a commit takes 1 to %d changes",
			   MOST_CHANGES);
	for (commit->index = 0; commit->index < count && !commit->query->failure; commit->index++) {
		commit->change = json_array_get(changes, commit->index);
		add_part(commit, part);
	}
}

/* The page shows the message beside the change with that index, which names its key and property.
 */
static void refuse(struct commit *commit, const mb_problem *problem)
{
	const size_t *owners = (const void *)commit->owners.data;
	size_t operation = problem->operation;

	if (operation == 0 || operation > commit->owners.size / sizeof(*owners)) {
		CLEANUP(buffer_deinit) struct buffer text = { 0 };

		problem_append(&text, problem);
		query_fail(commit->query, problem->code, "%s", buffer_string(&text));
		return;
	}
	query_fail(commit->query, problem->code, "%s", problem->message);
	json_object_set_new(commit->query->failure, "index",
			    json_integer((json_int_t)owners[operation - 1]));
}

static json_t *send_changes(struct query *query, bool is_check)
{
	CLEANUP(commit_deinit) struct commit commit = { query, .operations = mb_batch_new(NULL) };
	OWNED mb_outcome *outcome = NULL;

	if (!is_check)
		add_parts(&commit, CONDITION);
	add_parts(&commit, OPERATION);
	if (query->failure ||
	    !query_check(query, mb_batch_apply(query->client, commit.operations,
					       is_check ? MB_DRY_RUN | MB_UNGUARDED : 0, &outcome)))
		return NULL;
	for (size_t i = 0; i < outcome->problem_count && !query->failure; i++)
		if (outcome->problems[i].is_error)
			refuse(&commit, &outcome->problems[i]);
	return json_null();
}

json_t *commit_check(struct query *query)
{
	return send_changes(query, true);
}

json_t *commit_changes(struct query *query)
{
	const char *message = query_text(query, query->arguments, "message");

	return query_check(query, mb_annotate(query->client, message)) ? send_changes(query, false)
								       : NULL;
}
