/*
 * The table of the API's calls, and those of them that read.
 *
 * The page cannot send the daemon words of its own choosing: it only fills in these requests. So
 * the table shows which calls reveal a secret, one at a time, and which change anything.
 */
#include "client/mbweb/api.h"

#include "client/mbweb/commit.h"
#include "protocol/clock.h"
#include "protocol/scalars.h"

#include <inttypes.h>
#include <time.h>

enum {
	MOST_WORDS = 10,
	MOST_OPTIONS = 6,
	REPLY_TIMEOUT_MS = 60000,
	CHILDREN_PAGE = 100,
	SEARCH_MS = 100, /* the page hears of a search's progress this often */
};

/* The browser may be on another machine, so it is told the time that deadlines go by. */
static json_t *get_session(struct query *query)
{
	OWNED mb_reply *number = ASK(query, "GETSYSTEMCHANGENUMBER");
	OWNED mb_reply *rights = ASK(query, "GETRIGHTS");
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return json_pack("{so so sb sI}", "number", reply_to_json(number), "rights",
			 reply_to_json(rights), "read_only", query->read_only, "time",
			 (json_int_t)now.tv_sec * 1000000 + now.tv_nsec / 1000);
}

/* Returns at a change under the path, and otherwise soon, since STATUS has no feed to wait on. */
static json_t *wait_for_change(struct query *query)
{
	OWNED mb_reply *feed = ASK(query, "CHANGES", query_text(query, query->arguments, "since"),
				   query_text(query, query->arguments, "path"), "1000");
	bool schema_changed = false;

	REPLY_EACH (transaction, mb_reply_item(feed, 1))
		schema_changed |= strcmp(field_text(transaction, "route"), "schema") == 0;
	return json_pack("{so sb}", "number", reply_to_json(mb_reply_item(feed, 0)),
			 "schema_changed", schema_changed);
}

/* The handle is then LAST, until it ends with the query's connection. */
static void open_snapshot(struct query *query)
{
	const char *moment = query_option(query, "at");

	mb_free(ASK(query, "OPENKEY", "0", query_text(query, query->arguments, "path"), "SNAPSHOT",
		    "0", moment ? "AT" : NULL, moment));
}

static json_t *get_key(struct query *query)
{
	open_snapshot(query);

	OWNED mb_reply *handle = ASK(query, "GETHANDLEINFO", "LAST");
	OWNED mb_reply *records = ASK(query, "GETALLDATA", "LAST", "", "INHERIT", "NULLS");
	OWNED mb_reply *scope = ASK(query, "GETSCOPE", "LAST", "");
	OWNED mb_reply *problems = ASK(query, "CHECKKEY", "LAST", "");

	return json_pack("{so so so so so}", "path", reply_to_json(mb_reply_find(handle, "path")),
			 "number", reply_to_json(mb_reply_find(handle, "number")), "records",
			 reply_to_json(records), "scope", reply_to_json(scope), "problems",
			 reply_to_json(problems));
}

/* The same for a key that is yet to be added: what it would inherit. */
static json_t *get_new_key(struct query *query)
{
	const char *path = query_text(query, query->arguments, "path");
	OWNED mb_reply *number = ASK(query, "GETSYSTEMCHANGENUMBER");
	OWNED mb_reply *records =
		ASK(query, "GETALLDATA", "0", path, "INHERIT", "PARTIAL_PATH", "NULLS");
	OWNED mb_reply *scope = ASK(query, "GETSCOPE", "0", path);

	return json_pack("{ss so so so s[]}", "path", path, "number", reply_to_json(number),
			 "records", reply_to_json(records), "scope", reply_to_json(scope),
			 "problems");
}

static json_t *get_children(struct query *query)
{
	const char *after = query_option(query, "after");
	json_t *children = json_array();
	char count[16];

	snprintf(count, sizeof(count), "%d", CHILDREN_PAGE + 1);
	open_snapshot(query);

	OWNED mb_reply *names =
		ASK(query, "ENUMKEYS", "LAST", "", "COUNT", count, after ? "AFTER" : NULL, after);

	for (size_t i = 0; i < mb_reply_size(names) && i < CHILDREN_PAGE; i++) {
		const mb_reply *name = mb_reply_item(names, i);
		OWNED mb_reply *below =
			ASK(query, "ENUMKEYS", "LAST", mb_reply_string(name), "COUNT", "1");

		json_array_append_new(children, json_pack("{so sb}", "name", reply_to_json(name),
							  "is_parent", mb_reply_size(below) > 0));
	}
	return json_pack("{so sb}", "children", children, "more",
			 mb_reply_size(names) > CHILDREN_PAGE);
}

/* Passes over empty pages, for which a round trip to the browser would be wasted. */
static json_t *search(struct query *query)
{
	const char *path = query_text(query, query->arguments, "path");
	const char *text = query_text(query, query->arguments, "text");
	const char *after = query_option(query, "after");
	uint64_t deadline = clock_ms() + SEARCH_MS;
	OWNED mb_reply *page = NULL;

	do {
		mb_reply *next = ASK(query, "SEARCH", "0", path, text, "COUNT", "50",
				     after ? "AFTER" : NULL, after);

		mb_free(page);
		page = next;
		after = mb_reply_string(mb_reply_item(page, 1));
	} while (after && mb_reply_size(mb_reply_item(page, 0)) == 0 && clock_ms() < deadline);
	return reply_to_json(page);
}

/* The draft's other secrets go no further than here. */
static json_t *get_draft_secret(struct query *query)
{
	const char *path = query_text(query, query->arguments, "path");
	const char *property = query_text(query, query->arguments, "property");
	OWNED mb_reply *draft = ASK(query, "GETDRAFT", query_text(query, query->arguments, "name"),
				    "ID", query_text(query, query->arguments, "id"), "REVEAL");

	REPLY_EACH (change, mb_reply_find(draft, "changes"))
		if (strcmp(field_text(change, "path"), path) == 0 &&
		    strcmp(field_text(change, "property"), property) == 0)
			return reply_to_json(change);
	query_fail(query, MB_DATA_NOT_FOUND, "the draft does not change that value");
	return NULL;
}

/* A call is a function, or one request with options, in which $NAME stands for that argument. */
static const struct call {
	const char *name;
	json_t *(*run)(struct query *query);
	const char *words[MOST_WORDS], *options[MOST_OPTIONS];
	bool changes;
} calls[] = {
	{ "session", .run = get_session },
	{ "wait", .run = wait_for_change },
	{ "key", .run = get_key },
	{ "new-key", .run = get_new_key },
	{ "children", .run = get_children },
	{ "search", .run = search },
	{ "schema", .words = { "GETSCHEMA" } },
	{ "secret", .words = { "GETRECORD", "0", "$path", "$property", "INHERIT", "REVEAL" } },
	{ "names", .words = { "ENUMKEYS", "0", "$path" } },
	{ "uses", .words = { "GETUSES", "$path", "$property" } },
	{ "compare", .words = { "COMPARE", "0", "$from", "0", "$to", "ALL" } },
	{ "log",
	  .words = { "LOG", "$path", "BEFORE", "$before", "COUNT", "$count", "SHOW", "$show" },
	  .options = { "property", "user", "sincetime", "until", "inherited" } },
	{ "versions", .words = { "ENUMHISTORY" } },
	{ "diff", .words = { "DIFF", "$from", "$to", "$path" } },
	{ "status", .words = { "STATUS" } },
	{ "handles", .words = { "HANDLES" } },
	{ "share", .words = { "SHARESTATUS", "$name" } },
	{ "consumers", .words = { "CONSUMERS", "$path" } },
	{ "share-consumers", .words = { "SHARECONSUMERS", "$name", "$path" } },
	{ "drafts", .words = { "ENUMDRAFTS" } },
	{ "draft", .words = { "GETDRAFT", "$name" }, .options = { "id" } },
	{ "draft-secret", .run = get_draft_secret },
	{ "trials", .words = { "ENUMTRIALS", "$path" }, .options = { "inherited", "node_only" } },
	{ "rollouts", .words = { "ENUMROLLOUTS" } },
	{ "preview", .run = commit_preview, .changes = true },
	{ "commit", .run = commit_edits, .changes = true },
	{ "check-undo", .words = { "UNDO", "$number", "DRYRUN" }, .changes = true },
	{ "undo", .words = { "UNDO", "$number" }, .changes = true },
	{ "check-draft", .words = { "COMMITDRAFT", "$name", "ID", "$id", "DRYRUN", "UNGUARDED" },
	  .changes = true },
	{ "commit-draft", .words = { "COMMITDRAFT", "$name", "ID", "$id" }, .options = { "for" },
	  .changes = true },
	{ "drop-draft", .words = { "DROPDRAFT", "$name", "ID", "$id" }, .changes = true },
	{ "roll-out", .words = { "ROLLOUT", "$name", "$waves", "$bake", "ID", "$id", "DETACHED" },
	  .changes = true },
	{ "confirm", .words = { "CONFIRM", "$number", "ID", "$id" }, .changes = true },
	{ "stop-rollout", .words = { "STOPROLLOUT", "$id" }, .changes = true },
};

static json_t *relay(struct query *query, const struct call *call)
{
	const char *words[MOST_WORDS] = { 0 };
	size_t count = 0;

	for (const char *const *word = call->words; *word; word++)
		words[count++] =
			**word == '$' ? query_text(query, query->arguments, *word + 1) : *word;

	OWNED mb_reply *reply = query_send_with(query, words, call->options);

	return reply_to_json(reply);
}

static const struct call *admit_call(struct query *query, const char *name)
{
	for (const struct call *call = calls; call < calls + COUNT_OF(calls); call++) {
		if (strcmp(call->name, name) != 0)
			continue;
		if (!call->changes || !query->read_only)
			return call;
		query_fail(query, MB_ACCESS_DENIED, "mbweb was started with --read-only");
	}
	query_fail(query, MB_INVALID_ARGUMENT, "the API has no such call");
	return NULL;
}

/* Puts the number of units that the daemon takes in the place of a text such as 15m. */
static bool read_duration(struct query *query, const char *name, int64_t unit_ns)
{
	const char *text = query_option(query, name);
	int64_t ns = 0;

	if (!text)
		return true;
	if (!duration_parse(span_of(text), &ns) || ns < 0)
		return query_fail(query, MB_INVALID_ARGUMENT,
				  "expected a duration, such as 30s or 15m, not '%.40s'", text);
	json_object_set_new(query->arguments, name,
			    json_sprintf("%" PRId64, ns / unit_ns + (ns % unit_ns > 0)));
	return true;
}

/* The parser's message is left out: it quotes the text, which may be a secret. */
static bool read_arguments(struct query *query, struct span body)
{
	query->arguments = json_loadb(body.data, body.size, JSON_REJECT_DUPLICATES, NULL);
	if (!json_is_object(query->arguments))
		return query_fail(query, MB_INVALID_ARGUMENT,
				  "the body must be a JSON object, in UTF-8 and without NUL");
	return read_duration(query, "for", 1000000000) && read_duration(query, "bake", 1000000);
}

/* A change may wait for a guard as long as the guard has asked, so it is given no time-out. */
static bool connect_for(struct query *query, const struct call *call)
{
	return query_check(query, mb_connect(query->socket_path, &query->client)) &&
	       (call->changes ||
		query_check(query, mb_set_reply_timeout(query->client, REPLY_TIMEOUT_MS)));
}

static unsigned http_status(mb_status status)
{
	switch (status) {
	case MB_OK:
		return MHD_HTTP_OK;
	case MB_INVALID_ARGUMENT:
		return MHD_HTTP_BAD_REQUEST;
	case MB_ACCESS_DENIED:
		return MHD_HTTP_FORBIDDEN;
	case MB_PATH_NOT_FOUND:
	case MB_DATA_NOT_FOUND:
	case MB_VERSION_NOT_FOUND:
		return MHD_HTTP_NOT_FOUND;
	case MB_CONFLICT:
	case MB_PATH_BUSY:
		return MHD_HTTP_CONFLICT;
	case MB_NO_DAEMON:
	case MB_DISCONNECTED:
	case MB_SHUTTING_DOWN:
	case MB_UNAVAILABLE:
	case MB_TIMED_OUT:
		return MHD_HTTP_SERVICE_UNAVAILABLE;
	default:
		return MHD_HTTP_UNPROCESSABLE_CONTENT;
	}
}

static int append_json(const char *text, size_t size, void *out)
{
	buffer_append(out, text, size);
	return 0;
}

void api_answer(struct query *query, const char *name, struct span body,
		struct http_response *response)
{
	const struct call *call = admit_call(query, name);
	json_auto_t *result = NULL;

	if (call && read_arguments(query, body) && connect_for(query, call))
		result = call->run ? call->run(query) : relay(query, call);
	mb_disconnect(query->client);
	response->status = http_status(query->status);
	response->type = "application/json";
	json_dump_callback(query->failure ? query->failure : result, append_json, &response->body,
			   JSON_COMPACT | JSON_ENCODE_ANY);
	json_decref(query->arguments);
	json_decref(query->failure);
}
