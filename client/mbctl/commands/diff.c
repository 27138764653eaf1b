/* diff: of two keys, two versions or two moments. The daemon decides what differs. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/changes.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/values.h"

/* What the --at options say, in order. The rest are NULL. */
struct moments {
	const char *first, *second;
};

static struct moments moments_of(const struct invocation *invocation)
{
	struct moments moments = { 0 };

	for (const struct given_option *given = invocation->options; given; given = given->next) {
		if (given->option != OPTION_AT)
			continue;
		if (moments.second)
			fail_usage(invocation, "diff takes --at once or twice");
		*(moments.first ? &moments.second : &moments.first) = moment_word(given->value);
	}
	return moments;
}

static const char *side_text(const mb_record *record)
{
	if (!record)
		return "";
	return record->marks & MB_MARK_DEFAULT ? scratch_printf("%s (default)", record_text(record))
					       : record_text(record);
}

static void print_difference(const mb_reply *item, const mb_record *old, const mb_record *new)
{
	const char *name = field_text(item, "property"), *result = field_text(item, "result");
	const mb_reply *parts = mb_reply_find(item, "parts");

	if (!old)
		print_line(GREEN, "+ %s: %s", name, side_text(new));
	else if (!new)
		print_line(RED, "- %s: %s", name, side_text(old));
	else if (strcmp(result, "equal") == 0)
		print_line(FAINT, "= %s: the secrets are equal", name);
	else if (strcmp(result, "unknown") == 0)
		print_line(YELLOW, "? %s: %s and %s are not compared", name, side_text(old),
			   side_text(new));
	else if (record_is_secret(old) && record_is_secret(new))
		print_line(YELLOW, "~ %s: the secrets differ", name);
	else if (mb_reply_size(parts) > 0)
		print_line(YELLOW, "~ %s:", name);
	else
		print_line(YELLOW, "~ %s: %s -> %s", name, side_text(old), side_text(new));
	print_parts(parts, new, "");
}

static json_t *difference_json(const mb_reply *item, const mb_record *old, const mb_record *new)
{
	const mb_reply *parts = mb_reply_find(item, "parts");

	return json_pack("{so ss so* so* so*}", "property", json_text(field_text(item, "property")),
			 "result", field_text(item, "result"), "old",
			 old ? with_reference_json(old, record_value_json(old)) : NULL, "new",
			 new ? with_reference_json(new, record_value_json(new)) : NULL, "parts",
			 mb_reply_size(parts) > 0 ? reply_json(parts) : NULL);
}

static mb_record *decode_side(const mb_reply *item, const char *name)
{
	const mb_reply *side = mb_reply_find(item, name);
	mb_record *record = NULL;

	if (mb_reply_type_of(side) == MB_REPLY_ARRAY)
		check_decoded(mb_decode_record(side, &record));
	return record;
}

/* Two snapshots of one moment would be two states, since an age moves on. */
static mb_reply *fetch_comparison(const struct invocation *invocation, struct moments moments)
{
	const char *from = argument_key(invocation, 0),
		   *to = argument_key(invocation, invocation->count - 1);
	mb_handle old = MB_ROOT, new = MB_ROOT;
	struct request request = { 0 };
	struct open_key then;

	if (moments.first)
		check(snapshot_request(from, moments.first, &old));
	if (old && !moments.second && invocation->count == 2) {
		if (!open_key_init(&then, old))
			exit_failed();
		moments.second = moment_word(number_text(then.number));
	}
	if (moments.second)
		check(snapshot_request(to, moments.second, &new));
	request_add(&request, "COMPARE", number_text(old), old ? "/" : from, number_text(new),
		    new ? "/" : to);
	request_add_option(&request, invocation, OPTION_REVEAL, "REVEAL");
	return request_send(&request);
}

static int diff_keys(const struct invocation *invocation, struct moments moments)
{
	if (invocation->count == 1 && !moments.first)
		fail_usage(invocation,
			   "give a second key, or --at to compare this one with its past; "
			   "--path limits a diff of versions to a key");
	if (option_given(invocation, OPTION_PATH) || option_given(invocation, OPTION_SHOW))
		fail_usage(invocation, "--path and --show are not for a diff of keys");

	OWNED mb_reply *differences = fetch_comparison(invocation, moments);
	size_t printed = 0;

	REPLY_EACH (item, differences) {
		OWNED mb_record *old = decode_side(item, "old");
		OWNED mb_record *new = decode_side(item, "new");

		has_changed |= strcmp(field_text(item, "result"), "equal") != 0;
		/* Against its own past, a secret that has stayed the same is no news. */
		if (invocation->count == 1 && strcmp(field_text(item, "result"), "equal") == 0)
			continue;
		if (json_output)
			print_json_item(&printed, difference_json(item, old, new));
		else
			print_difference(item, old, new);
	}
	if (json_output)
		print_json_end(printed);
	return EXIT_DONE;
}

static int diff_trees(const struct invocation *invocation, struct moments moments)
{
	const char *path = option_text(invocation, OPTION_PATH);
	const char *from = invocation->count > 0 ? invocation->arguments[0] : moments.first;
	const char *to = invocation->count > 1 ? invocation->arguments[1] : moments.second;
	OWNED mb_outcome *outcome = NULL;

	if (invocation->count > 0 && moments.first)
		fail_usage(invocation, "give versions or --at, not both");
	check(mb_diff(session(), from ? from : "SAVED", to ? to : "MEMORY", path ? path : "/",
		      option_flags(invocation), &outcome));
	has_changed = outcome->total > 0;
	if (json_output)
		print_json(json_pack("{sI so}", "total", (json_int_t)outcome->total, "changes",
				     changes_json(outcome->changes, outcome->count)));
	else
		print_changes(outcome->changes, outcome->count, outcome->total, "");
	if (outcome->total == 0 && path)
		notice_if_missing(key_normalize(path));
	if (outcome->total == 0 && !from && output_is_terminal() && !json_output)
		notice("nothing has changed since the last save; 'mbctl log' shows earlier "
		       "changes");
	return EXIT_DONE;
}

static bool is_key(const char *argument)
{
	return strpbrk(argument, "/\\") != NULL;
}

static int run_diff(const struct invocation *invocation)
{
	bool has_keys = invocation->count > 0 && is_key(invocation->arguments[0]);

	if (invocation->count == 2 && is_key(invocation->arguments[1]) != has_keys)
		fail_usage(
			invocation,
			"give two keys or two versions; --path limits a diff of versions to a key");
	if (!has_keys && option_given(invocation, OPTION_FILE))
		fail_usage(invocation, "a diff of versions needs a running daemon");
	return (has_keys ? diff_keys : diff_trees)(invocation, moments_of(invocation));
}

const struct verb diff_verbs[] = {
	{ .name = "diff",
	  .arguments = "[KEY|VERSION [KEY|VERSION]]",
	  .options = WITH(AT) | WITH(EXIT_CODE) | WITH(PATH) | WITH(SHOW) | WITH(REVEAL),
	  .reads_file = true,
	  .summary = "compare two keys, two versions, or the past with the present",
	  .details =
		  "With two keys, compares what is in force at them, by value: 60s equals 1m. "
		  "With one key and --at, compares the key as it was with what it is. With --at "
		  "alone, does so for the whole tree. A second --at is for the second side. With "
		  "one version, compares it with the current tree, and with nothing, the last "
		  "save. In place of a version, write saved or memory.",
	  .examples = "diff /apps/shop /apps/shop/prod\n"
		      "diff /apps/shop/prod --at 4\n"
		      "diff\n"
		      "diff 2 2.1 --path /apps/shop",
	  .run = run_diff },
	{ 0 },
};
