/* metrics: prints the daemon's figures for Prometheus. */
#include "client/mbctl/commands/metrics.h"

#include "client/common/metrics.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/values.h"

static int run_metrics(const struct invocation *invocation)
{
	struct buffer text = { 0 };

	(void)invocation;
	if (json_output) {
		OWNED mb_reply *figures = query("METRICS");

		print_json(reply_json(figures));
		return EXIT_DONE;
	}
	check(metrics_print(session(), &text));
	print_file_text(scratch_take(&text));
	return EXIT_DONE;
}

const struct verb metrics_verbs[] = {
	{ .name = "metrics",
	  .arguments = "",
	  .summary = "print the daemon's figures for Prometheus",
	  .details =
		  "Prints counters, histograms and the state of each share in the text format of "
		  "Prometheus. Any user who may connect can run it, and it shows no path or "
		  "value. Unlike status, it exits with 0 while something needs attention.",
	  .examples = "metrics",
	  .run = run_metrics },
	{ 0 },
};
