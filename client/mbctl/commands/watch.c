/* watch: prints each change as it is committed. */
#include "client/mbctl/commands/watch.h"

#include "client/mbctl/changes.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/options.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"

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
			    option_given(invocation, OPTION_REVEAL) ? MB_REVEAL : 0, &watch));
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

const struct verb watch_verbs[] = {
	{ .name = "watch",
	  .arguments = "[PATH]",
	  .options = WITH(SINCE_NUMBER) | WITH(COUNT) | WITH(REVEAL),
	  .summary = "print changes as they happen",
	  .details =
		  "Prints a line, or a JSON object, for each change to the key, to a key below it, "
		  "or to a value that it inherits. It misses nothing, even if the daemon restarts. "
		  "It fails if changes that it has not printed are no longer in the log.",
	  .examples = "watch /LM/W3SVC",
	  .run = run_watch },
	{ 0 },
};
