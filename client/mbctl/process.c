#include "client/mbctl/process.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/output.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
	SHELL_CANNOT_RUN = 126,
	SHELL_NOT_FOUND = 127,
	SHELL_SIGNAL = 128,
};

/* The one beside us is of our own release. */
static const char *daemon_program(void)
{
	char self[PATH_MAX];
	ssize_t size = readlink("/proc/self/exe", self, sizeof(self));
	const char *slash = size > 0 ? memrchr(self, '/', (size_t)size) : NULL;
	const char *beside =
		slash ? scratch_printf("%.*s/metabased", (int)(slash - self), self) : "";

	return access(beside, X_OK) == 0 ? beside : "metabased";
}

int start_private_daemon(const char *file, pid_t *pid)
{
	int pair[2];

	if (access(file, R_OK) != 0)
		fail(EXIT_INVALID, "cannot read %s: %s", file, strerror(errno));
	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) != 0 ||
	    fcntl(pair[1], F_SETFD, 0) != 0)
		fail(EXIT_OTHER, "cannot make a socket pair: %s", strerror(errno));

	const char *arguments[] = {
		daemon_program(), "--file", file, "--fd", scratch_printf("%d", pair[1]), NULL
	};
	int error = posix_spawnp(pid, arguments[0], NULL, NULL, (char *const *)arguments, environ);

	if (error)
		fail(EXIT_OTHER, "cannot run %s to read the file: %s", arguments[0],
		     strerror(error));
	close(pair[1]);
	return pair[0];
}

int wait_for_exit(pid_t pid)
{
	int status;

	if (TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) < 0)
		return EXIT_OTHER;
	return WIFSIGNALED(status) ? SHELL_SIGNAL + WTERMSIG(status) : WEXITSTATUS(status);
}

/* Unlike SIG_IGN, a handler is not inherited. */
static void pass_over(int signal_number)
{
	(void)signal_number;
}

int run_program(const char *const *arguments)
{
	pid_t pid;

	progress_stop();
	output_flush();
	signal(SIGCHLD, SIG_DFL);

	sighandler_t interrupt = signal(SIGINT, pass_over), quit = signal(SIGQUIT, pass_over);
	int error = posix_spawnp(&pid, arguments[0], NULL, NULL, (char *const *)arguments, environ);
	int status = error == ENOENT ? SHELL_NOT_FOUND : SHELL_CANNOT_RUN;

	if (error)
		notice("cannot run %s: %s", arguments[0], strerror(error));
	else
		status = wait_for_exit(pid);
	signal(SIGINT, interrupt);
	signal(SIGQUIT, quit);
	return status;
}
