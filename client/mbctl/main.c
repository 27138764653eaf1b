#include "client/mbctl/failure.h"
#include "client/mbctl/output.h"
#include "client/mbctl/session.h"
#include "client/mbctl/unopened.h"
#include "client/mbctl/verbs.h"

#include <errno.h>
#include <fcntl.h>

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
	invocation_check(invocation);
	if (option_given(invocation, OPTION_FILE) && !invocation->verb->reads_file)
		fail_usage(invocation, "%s needs a running daemon; --file is for reading",
			   invocation->verb->name);
	session_init(invocation);

	int status = invocation->verb->run(invocation);

	fail_if_unopened();
	session_close();
	return status;
}

int main(int argc, char **argv)
{
	const char *const *words = (const char *const *)argv + 1;
	size_t count = argc > 0 ? (size_t)argc - 1 : 0;
	int status = EXIT_DONE;

	fill_standard_streams();
	output_init();

	/* A mistake early in the line is reported in JSON too. */
	struct invocation invocation = invocation_parse(words, count, true);

	json_output = option_given(&invocation, OPTION_JSON);
	invocation = invocation_parse(words, count, false);
	if (option_given(&invocation, OPTION_HELP))
		print_help(invocation.verb);
	else if (option_given(&invocation, OPTION_RELEASE))
		print_release();
	else
		status = run(&invocation);
	output_flush();
	return status;
}
