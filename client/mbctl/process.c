/* Runs the private daemon of --file and the editor, and sees to how mbctl itself ends. */
#include "client/mbctl/process.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/output.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"

#include "client/common/files.h"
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

/* The metabased beside mbctl is of the same release, which one in $PATH may not be. */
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

	if (file && access(file, R_OK) != 0)
		fail(EXIT_INVALID, "cannot read %s: %s", file, strerror(errno));
	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) != 0 ||
	    fcntl(pair[1], F_SETFD, 0) != 0)
		fail(EXIT_OTHER, "cannot make a socket pair: %s", strerror(errno));

	const char *arguments[] = { daemon_program(),
				    "--fd",
				    scratch_printf("%d", pair[1]),
				    file ? "--file" : "--empty",
				    file,
				    NULL };
	int error = posix_spawnp(pid, arguments[0], NULL, NULL, (char *const *)arguments, environ);

	if (error)
		fail(EXIT_OTHER, "cannot run %s to read the file: %s", arguments[0],
		     strerror(error));
	close(pair[1]);
	return pair[0];
}

int shell_status(int status)
{
	return WIFSIGNALED(status) ? SHELL_SIGNAL + WTERMSIG(status) : WEXITSTATUS(status);
}

int report_not_run(const char *program, int error)
{
	notice("cannot run %s: %s", program, strerror(error));
	return error == ENOENT ? SHELL_NOT_FOUND : SHELL_CANNOT_RUN;
}

int wait_for_exit(pid_t pid)
{
	int status;

	if (TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) < 0)
		return EXIT_OTHER;
	return shell_status(status);
}

/* The editor would inherit SIG_IGN, but not a handler. */
static void ignore_signal(int signal_number)
{
	(void)signal_number;
}

int run_program(const char *const *arguments)
{
	pid_t pid;

	progress_stop();
	output_flush();
	signal(SIGCHLD, SIG_DFL);

	sighandler_t interrupt = signal(SIGINT, ignore_signal),
		     quit = signal(SIGQUIT, ignore_signal);
	int error = posix_spawnp(&pid, arguments[0], NULL, NULL, (char *const *)arguments, environ);
	int status = error ? report_not_run(arguments[0], error) : wait_for_exit(pid);

	signal(SIGINT, interrupt);
	signal(SIGQUIT, quit);
	return status;
}

int run_filter(const char *command, const char *file, size_t most_bytes, struct buffer *output)
{
	const char *arguments[] = { "/bin/sh", "-c", command, NULL };
	posix_spawn_file_actions_t actions;
	int ends[2];
	pid_t pid;

	progress_stop();
	signal(SIGCHLD, SIG_DFL);
	if (pipe2(ends, O_CLOEXEC) != 0)
		fail(EXIT_OTHER, "cannot make a pipe: %s", strerror(errno));
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, file, O_RDONLY, 0);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);

	int error =
		posix_spawn(&pid, arguments[0], &actions, NULL, (char *const *)arguments, environ);

	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	if (error)
		fail(EXIT_OTHER, "cannot pass %s to a command: %s", file, strerror(error));
	if (!file_read(ends[0], most_bytes, output))
		fail(EXIT_INVALID, "cannot take what the command made of %s: %s", file,
		     strerror(errno));
	close(ends[0]);
	return wait_for_exit(pid);
}

int become_program(const char *const *arguments, char **environment)
{
	progress_stop();
	output_flush();
	signal(SIGCHLD, SIG_DFL);
	execvpe(arguments[0], (char *const *)arguments, environment);
	return report_not_run(arguments[0], errno);
}

void die_of_signal(int number)
{
	sigset_t only;

	sigemptyset(&only);
	sigaddset(&only, number);
	signal(number, SIG_DFL);
	sigprocmask(SIG_UNBLOCK, &only, NULL);
	raise(number);
	_exit(SHELL_SIGNAL + number);
}

void catch_signal(int number, void (*handler)(int))
{
	struct sigaction current;

	if (sigaction(number, NULL, &current) == 0 && current.sa_handler != SIG_IGN)
		sigaction(number,
			  &(struct sigaction){ .sa_handler = handler, .sa_flags = SA_RESTART },
			  NULL);
}

void start_thread(pthread_t *thread, void *(*run)(void *), void *context)
{
	sigset_t all, mask;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &mask);

	int error = pthread_create(thread, NULL, run, context);

	pthread_sigmask(SIG_SETMASK, &mask, NULL);
	if (error)
		fail(EXIT_OTHER, "cannot start a thread: %s", strerror(error));
}

void reap_children(void)
{
	signal(SIGCHLD, SIG_IGN);
	while (waitpid(-1, NULL, WNOHANG) > 0)
		continue;
}

void act_as_init(void)
{
	static const int ending[] = { SIGTERM, SIGINT, SIGHUP, SIGQUIT, SIGPIPE };

	if (getpid() != 1)
		return;
	for (size_t i = 0; i < COUNT_OF(ending); i++)
		catch_signal(ending[i], die_of_signal);
	reap_children();
}
