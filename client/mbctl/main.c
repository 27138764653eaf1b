/* mbctl: lists the groups of verbs, parses the command line, and runs one verb. */
#include "client/mbctl/commands/commands.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/folder/folder.h"
#include "client/mbctl/input.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/process.h"
#include "client/mbctl/session.h"
#include "client/mbctl/values.h"
#include "client/mbctl/verbs.h"

#include <errno.h>
#include <fcntl.h>

/* In the order of the help. Verbs without a summary come last. */
static const struct verb_group groups[] = {
	{ "Reading", read_verbs },
	{ NULL, dump_verbs },
	{ "Changing", change_verbs },
	{ NULL, load_verbs },
	{ NULL, apply_verbs },
	{ NULL, edit_verbs },
	{ "Review", draft_verbs },
	{ NULL, rollout_verbs },
	{ NULL, trial_verbs },
	{ "Running programs", run_verbs },
	{ NULL, consumer_verbs },
	{ "History", history_verbs },
	{ NULL, diff_verbs },
	{ "Backups and transfer", transfer_verbs },
	{ "Schema", schema_verbs },
	{ NULL, schema_add_verbs },
	{ NULL, schema_apply_verbs },
	{ "Many hosts", share_verbs },
	{ "The daemon and its files", status_verbs },
	{ NULL, service_verbs },
	{ NULL, help_verbs },
	{ NULL, complete_verbs },
};

/* Otherwise the socket could take the number of a closed stream, and be sent our output. */
static void fill_standard_streams(void)
{
	for (int fd = 0; fd < 3; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) < 0)
			fail(EXIT_OTHER, "cannot open /dev/null: %s", strerror(errno));
}

static void print_release(void)
{
	if (json_output)
		print_json(json_pack("{ss}", "version", METABASE_VERSION));
	else
		print_line(PLAIN, "mbctl %s", METABASE_VERSION);
}

static int run(const struct invocation *invocation)
{
	const char *file = option_text(invocation, OPTION_FILE);

	if (!invocation_check(invocation))
		exit_failed();
	if (file && !invocation->verb->reads_file)
		fail_usage(invocation, "%s needs a running daemon; --file is for reading",
			   invocation->verb->name);
	session_init(invocation);
	if (file && is_folder(file))
		folder_open(file, invocation);

	int status = invocation->verb->run(invocation);

	fail_if_unopened();
	session_close();
	if (status == EXIT_DONE && has_changed && option_given(invocation, OPTION_EXIT_CODE))
		return EXIT_CHANGED;
	return status;
}

int main(int argc, char **argv)
{
	const char *const *words = (const char *const *)argv + 1;
	size_t count = argc > 0 ? (size_t)argc - 1 : 0;
	struct invocation invocation;
	int status = EXIT_DONE;

	act_as_init();
	fill_standard_streams();
	output_init();
	verbs_init(groups, COUNT_OF(groups));
	invocation_parse(words, count, &invocation);
	json_output = option_given(&invocation, OPTION_JSON);
	exit_if_failed();
	if (option_given(&invocation, OPTION_HELP))
		print_help(invocation.verb);
	else if (option_given(&invocation, OPTION_RELEASE))
		print_release();
	else
		status = run(&invocation);
	output_flush();
	return status;
}
