/* Runs the private daemon of --file, the editor, and the command under `lock`. */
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
#include <sys/prctl.h>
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

static int shell_status(int status)
{
	return WIFSIGNALED(status) ? SHELL_SIGNAL + WTERMSIG(status) : WEXITSTATUS(status);
}

static int report_not_run(const char *program, int error)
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

/* Unlike SIG_IGN, a handler is not inherited. */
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

static volatile sig_atomic_t child;

/* Those that end a process, other than by a fault of its own. */
static bool is_passed_on(int number)
{
	static const int numbers[] = { SIGHUP,	SIGINT,	 SIGQUIT, SIGTERM,   SIGUSR1,
				       SIGUSR2, SIGALRM, SIGPIPE, SIGVTALRM, SIGPROF,
				       SIGIO,	SIGPWR,	 SIGXCPU, SIGXFSZ,   SIGABRT };

	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		if (numbers[i] == number)
			return true;
	return number >= SIGRTMIN;
}

static void pass_on(int number, siginfo_t *info, void *context)
{
	/* The terminal sends ^C to the child itself, and our own SIGPIPE is not meant for it. */
	bool typed = info->si_code == SI_KERNEL && (number == SIGINT || number == SIGQUIT);
	bool own = info->si_code == SI_USER && info->si_pid == getpid();
	int saved = errno;

	(void)context;
	if (!child) {
		signal(number, SIG_DFL);
		raise(number);
	} else if (!typed && !own) {
		kill(child, number);
	}
	errno = saved;
}

/* What nohup has us ignore, the child ignores too. */
static void handle_passed_signals(const struct sigaction *action)
{
	struct sigaction current;

	for (int number = 1; number <= SIGRTMAX; number++)
		if (is_passed_on(number) && sigaction(number, NULL, &current) == 0 &&
		    (current.sa_handler != SIG_IGN || number == SIGINT || number == SIGQUIT))
			sigaction(number, action, NULL);
}

static _Noreturn void become_child(const char *const *arguments, pid_t parent, const sigset_t *mask)
{
	/* SIGKILL cannot be caught and passed on, so the kernel does it. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != parent)
		_exit(SHELL_CANNOT_RUN);
	handle_passed_signals(&(struct sigaction){ .sa_handler = SIG_DFL });
	sigprocmask(SIG_SETMASK, mask, NULL);
	execvp(arguments[0], (char *const *)arguments);
	_exit(report_not_run(arguments[0], errno));
}

void child_start(const char *const *arguments)
{
	pid_t parent = getpid();
	sigset_t all, mask;

	progress_stop();
	output_flush();
	signal(SIGCHLD, SIG_DFL);
	/* A signal waits until there is a child to pass it to. */
	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, &mask);
	child = fork();
	if (child == 0)
		become_child(arguments, parent, &mask);
	if (child < 0)
		_exit(report_not_run(arguments[0], errno));
	handle_passed_signals(&(struct sigaction){ .sa_sigaction = pass_on,
						   .sa_flags = SA_SIGINFO | SA_RESTART });
	sigaddset(&mask, SIGCHLD);
	sigprocmask(SIG_SETMASK, &mask, NULL);
}

bool child_ended(unsigned milliseconds, int *status)
{
	sigset_t ended;

	sigemptyset(&ended);
	sigaddset(&ended, SIGCHLD);
	sigtimedwait(&ended, NULL, &(struct timespec){ .tv_nsec = milliseconds * 1000000L });
	if (waitpid(child, status, WNOHANG) <= 0)
		return false;
	child = 0;
	*status = shell_status(*status);
	return true;
}
