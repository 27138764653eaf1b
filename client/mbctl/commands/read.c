/* get, show, ls, tree, find and watch. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/changes.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/trials.h"
#include "client/mbctl/values.h"
#include "protocol/path.h"
#include "protocol/record.h"

#include "client/mbctl/lacks.h"
#include <stdlib.h>

static unsigned read_flags(const struct invocation *invocation)
{
	return option_flags(invocation) | (option_given(invocation, OPTION_LOCAL) ? 0 : MB_INHERIT);
}

static void print_bare(const mb_record *record)
{
	mb_names lines = record_lines(record);

	for (size_t i = 0; i < lines.count; i++) {
		print_exact(
			span_of(output_is_terminal() ? printable(lines.items[i]) : lines.items[i]));
		print_newline();
	}
}

/* The daemon climbs any number of levels. The user may have rights on the missing key alone. */
static void check_nearest(const char *path, uint64_t levels)
{
	mb_status status =
		mb_get_last_change_time(session(), MB_ROOT, key_ancestor(path, levels), NULL);

	if (status != MB_ACCESS_DENIED)
		check(status);
}

static int run_get(const struct invocation *invocation)
{
	OWNED mb_record *record = NULL;
	const char *path = argument_key(invocation, 0),
		   *property = argument_property(invocation, 1);
	uint64_t nearest = option_number(invocation, OPTION_NEAREST, 0);
	struct open_key key = { .handle = MB_ROOT, .path = "/" };
	unsigned flags = read_flags(invocation);

	exit_if_failed();
	if (session_moment())
		key = snapshot_open(path, nearest);
	else if (flags & MB_PARTIAL_PATH)
		check_nearest(path, nearest);
	check(mb_get_record(session(), key.handle, relative_path(&key, path), property, flags,
			    &record));
	if (record_is_secret(record) && !(flags & MB_REVEAL))
		fail(EXIT_DENIED, "%s is a secret; --reveal prints it", record->name);
	require_opened(path, record);
	if (json_output)
		print_json(record_value_json(record));
	else
		print_bare(record);
	return EXIT_DONE;
}

/* KeyType, and then by name. */
static int compare_records(const void *left, const void *right)
{
	const mb_record *a = left, *b = right;
	int order = (b->id == ID_KEY_TYPE) - (a->id == ID_KEY_TYPE);

	return order ? order : strcasecmp(a->name, b->name);
}

/* Null for one that is withheld. */
static json_t *shown_reference(const mb_record *record)
{
	return record->reference && !record_reference(record) ? json_null()
							      : record_reference_json(record);
}

static const char *line_at(mb_names lines, size_t index)
{
	return index < lines.count ? lines.items[index] : "";
}

/* The value, and beside it any reference, on as many rows as they take. */
static void add_rows(struct table *table, const char *first, const char *second,
		     const mb_record *record)
{
	static const char *const withheld = SECRET_PLACEHOLDER;
	enum style style = record->origin ? FAINT : PLAIN;
	mb_names lines = record_lines(record);
	mb_names texts = { .count = record->reference != NULL, .items = &withheld };

	if (record_reference(record))
		texts = record_lines(record_reference(record));
	for (size_t i = 0; i == 0 || i < lines.count || i < texts.count; i++)
		table_add(table, style, i ? "" : first, i ? "" : second, line_at(lines, i),
			  line_at(texts, i));
}

/* Says which values are on trial, below the table or else in the object of all values. */
static void show_trials(const struct invocation *invocation, const char *path, json_t *all)
{
	const char *words[] = { "ENUMTRIALS", path, "NODE_ONLY", "INHERITED" };

	if (session_moment())
		return;

	OWNED mb_reply *trials =
		query_words(words, COUNT_OF(words) - option_given(invocation, OPTION_LOCAL));

	REPLY_EACH (trial, trials) {
		REPLY_EACH (change, mb_reply_find(trial, "changes")) {
			const char *name = field_text(change, "property");
			const char *kind = field_text(change, "kind");

			if (strcmp(kind, "text") == 0)
				continue;
			if (all)
				json_object_set_new(json_object_get(all, name), "trial",
						    trial_json(trial));
			else
				print_line(YELLOW, "%s is %s%s", *name ? name : "The key",
					   strcmp(kind, "unset") == 0 ? "unset " : "",
					   trial_text(trial));
		}
	}
}

static void show_json(const struct invocation *invocation, const mb_record *records, size_t count,
		      const char *path)
{
	json_t *all = json_object();

	for (const mb_record *record = records; record < records + count; record++)
		json_object_set_new(
			all, record->name,
			json_pack("{so so sb sI ss sI sI so* so* so* so*}", "value",
				  record_value_json(record), "from",
				  json_text(record->origin ? record->origin : path), "inherited",
				  record->origin != NULL, "id", (json_int_t)record->id, "type",
				  type_name(record->value.type), "user_type",
				  (json_int_t)record->user_type, "attributes",
				  (json_int_t)record->attributes, "sealed",
				  record_sealed_json(record), "hide",
				  record->marks & MB_MARK_NULL ? json_true() : NULL, "ref",
				  shown_reference(record), "no_result",
				  record->marks & MB_MARK_NO_RESULT ? json_true() : NULL));
	show_trials(invocation, path, all);
	print_json(all);
}

static void show_table(const struct invocation *invocation, const mb_record *records, size_t count,
		       const char *path)
{
	struct table table = { .heading = "PROPERTY\tFROM\tVALUE" };

	for (const mb_record *record = records; record < records + count; record++) {
		if (record->reference)
			table.heading = "PROPERTY\tFROM\tVALUE\tREFERENCE";
		add_rows(&table, record->name, record->origin ? record->origin : path, record);
	}
	table_print(&table);
	show_trials(invocation, path, NULL);
}

static int run_show(const struct invocation *invocation)
{
	struct open_key key = snapshot_open(argument_key(invocation, 0), 0);
	OWNED mb_records *records = NULL;

	check(mb_get_all_data(session(), key.handle, "", read_flags(invocation) | MB_NULLS, 0,
			      MB_NONE, &records));

	mb_record *sorted = scratch_allocate(records->count * sizeof(*sorted));

	for (size_t i = 0; i < records->count; i++)
		sorted[i] = records->items[i];
	qsort(sorted, records->count, sizeof(*sorted), compare_records);
	(json_output ? show_json : show_table)(invocation, sorted, records->count, key.path);
	for (size_t i = 0; i < records->count; i++)
		note_unopened(key.path, &sorted[i]);
	notice_lacks(&key);
	return EXIT_DONE;
}

static int print_names(const mb_names *names)
{
	size_t printed = 0;

	for (size_t i = 0; i < names->count; i++) {
		if (json_output)
			print_json_item(&printed, json_text(names->items[i]));
		else
			print_line(PLAIN, "%s", names->items[i]);
	}
	if (json_output)
		print_json_end(printed);
	return EXIT_DONE;
}

static int run_ls(const struct invocation *invocation)
{
	OWNED mb_names *names = NULL;

	check(mb_enum_keys(session(), MB_ROOT, argument_key(invocation, 0), &names));
	return print_names(names);
}

static int find_uses(const char *source, const char *property, const char *top)
{
	OWNED mb_reply *uses = query("GETUSES", key_normalize(source), property);
	struct table table = { .heading = "KEY\tPROPERTY\tVALUE\tREFERENCE" };
	size_t printed = 0;

	REPLY_EACH (use, uses) {
		const char *path = mb_reply_string(mb_reply_item(use, 0));
		OWNED mb_record *record = NULL;

		check_decoded(mb_decode_record(mb_reply_item(use, 1), &record));
		if (!key_below(top, path) && !key_below(path, top))
			continue;
		if (json_output)
			print_json_item(&printed,
					json_pack("{so so so so*}", "path", json_text(path),
						  "property", json_text(record->name), "value",
						  record_value_json(record), "ref",
						  shown_reference(record)));
		else
			add_rows(&table, path, record->name, record);
	}
	if (json_output)
		print_json_end(printed);
	table_print(&table);
	return EXIT_DONE;
}

static int run_find(const struct invocation *invocation)
{
	OWNED mb_names *paths = NULL;
	const char *property = argument_property(invocation, 0);

	exit_if_failed();
	if (option_given(invocation, OPTION_USES))
		return find_uses(option_text(invocation, OPTION_USES), property,
				 argument_key(invocation, 1));
	check(mb_get_data_paths(session(), MB_ROOT, argument_key(invocation, 1), property, &paths));
	return print_names(paths);
}

struct tree {
	size_t top, printed;
	uint64_t most_depth;
};

static void print_tree_line(void *context, const char *path, const mb_records *records)
{
	struct tree *tree = context;
	size_t depth = path_depth(path) - tree->top;
	const char *type = records->count > 0 ? records->items[0].value.string : NULL;

	if (depth > tree->most_depth)
		return;
	if (json_output) {
		print_json_item(&tree->printed, json_pack("{so so}", "path", json_text(path),
							  "key_type", json_text(type)));
		return;
	}
	print(PLAIN, "%*s%s", (int)(2 * depth), "", depth ? key_name(path) : path);
	if (type)
		print(FAINT, "  (%s)", type);
	print_newline();
}

static int run_tree(const struct invocation *invocation)
{
	struct open_key top = snapshot_open(argument_key(invocation, 0), 0);
	struct tree tree = { .top = path_depth(top.path),
			     .most_depth = option_number(invocation, OPTION_DEPTH, UINT64_MAX) };

	walk_subtree(&top, MB_KEYS_ONLY, print_tree_line, &tree);
	if (json_output)
		print_json_end(tree.printed);
	return EXIT_DONE;
}

static void print_watched(const mb_transaction *transaction)
{
	for (size_t i = 0; i < transaction->count; i++) {
		void *mark = scratch_mark();

		if (json_output) {
			json_t *json = transaction_json(transaction);

			json_object_update_new(json, change_json(&transaction->changes[i]));
			print_json(json);
		} else {
			print(BOLD, "%" PRIu64 " ", transaction->number);
			print_change_line(&transaction->changes[i]);
		}
		scratch_release(mark);
	}
	output_flush();
}

static int run_watch(const struct invocation *invocation)
{
	const char *path = argument_key(invocation, 0);
	uint64_t left = option_number(invocation, OPTION_COUNT, UINT64_MAX);
	mb_watch *watch;

	check(mb_watch_open(session(), option_number(invocation, OPTION_SINCE_NUMBER, MB_NOW), path,
			    option_flags(invocation), &watch));
	notice_if_missing(path);
	session_close();
	while (left > 0) {
		OWNED mb_feed *feed = NULL;
		mb_status status = mb_watch_read(watch, MB_FOREVER, &feed);

		if (status == MB_SHUTTING_DOWN)
			notice("the daemon is stopping; the watch goes on when it is back");
		else if (status != MB_OK)
			fail_status(status, mb_watch_error(watch));
		for (size_t i = 0; feed && i < feed->count && left > 0; i++, left--)
			print_watched(&feed->transactions[i]);
	}
	mb_watch_close(watch);
	return EXIT_DONE;
}

const struct verb read_verbs[] = {
	{ .name = "get",
	  .arguments = "PATH PROP",
	  .options = WITH(LOCAL) | WITH(GLOBAL) | WITH(DEFAULT) | WITH(REVEAL) | WITH(NEAREST) |
		     WITH(AT),
	  .reads_file = true,
	  .summary = "print a value, own or inherited",
	  .details = "The value is bare: a number, TRUE or FALSE, flag names, text, hex, or one "
		     "list item a line. PROP is a name in any case, a numeric id, or the name of "
		     "one flag. A pipe gets the exact text; a terminal gets control characters as "
		     "escapes.",
	  .examples = "get /apps/shop/prod db.host\n"
		      "get /apps/shop/prod/web7 db.host --nearest\n"
		      "--file var/MetaBase.xml get /apps/shop/prod db.timeout",
	  .run = run_get },
	{ .name = "show",
	  .arguments = "PATH",
	  .options = WITH(LOCAL) | WITH(REVEAL) | WITH(AT),
	  .reads_file = true,
	  .summary = "print a key's values, and where each comes from",
	  .details = "A reference is shown beside its result. What an incomplete key lacks is said "
		     "on standard error.",
	  .examples = "show /apps/shop/prod",
	  .run = run_show },
	{ .name = "ls",
	  .arguments = "[PATH]",
	  .reads_file = true,
	  .summary = "list a key's children",
	  .examples = "ls /apps/shop",
	  .run = run_ls },
	{ .name = "tree",
	  .arguments = "[PATH]",
	  .options = WITH(DEPTH),
	  .reads_file = true,
	  .summary = "list a key and all below it, with their types",
	  .examples = "tree /apps --depth 2",
	  .run = run_tree },
	{ .name = "find",
	  .arguments = "PROP [PATH]",
	  .options = WITH(GLOBAL) | WITH(USES),
	  .reads_file = true,
	  .summary = "list the keys that set a property, or what depends on a value",
	  .examples = "find db.host /apps/shop\n"
		      "find --uses /apps/shop/prod db.host",
	  .run = run_find },
	{ .name = "watch",
	  .arguments = "[PATH]",
	  .options = WITH(SINCE_NUMBER) | WITH(COUNT) | WITH(REVEAL),
	  .summary = "print changes as they happen",
	  .details = "Prints a line, or a JSON object, for each change to the key, to a key below "
		     "it, or to a value that it inherits. It misses nothing, even if the daemon "
		     "restarts. It fails if changes that it has not printed are no longer in the "
		     "log.",
	  .examples = "watch /apps/shop",
	  .run = run_watch },
	{ 0 },
};
