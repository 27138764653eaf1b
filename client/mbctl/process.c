/* Runs the private daemon of --file, the editor, and the commands under `lock` and `exec`. */
#include "client/mbctl/process.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/output.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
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

int become_program(const char *const *arguments, char **environment)
{
	progress_stop();
	output_flush();
	execvpe(arguments[0], (char *const *)arguments, environment);
	return report_not_run(arguments[0], errno);
}

static volatile sig_atomic_t child, is_restarting, was_terminated;
static _Atomic uint64_t interrupted_ms; /* the time of the last SIGINT, or 0 */

static bool is_stop(int number)
{
	return number == SIGTSTP || number == SIGTTIN || number == SIGTTOU;
}

/* Signals that end or stop a process from outside, and those that servers take as a command. */
static bool is_passed_on(int number)
{
	static const int numbers[] = { SIGHUP,	SIGINT,	 SIGQUIT,   SIGTERM,  SIGUSR1, SIGUSR2,
				       SIGALRM, SIGPIPE, SIGVTALRM, SIGPROF,  SIGIO,   SIGPWR,
				       SIGXCPU, SIGXFSZ, SIGABRT,   SIGWINCH, SIGCONT };

	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		if (numbers[i] == number)
			return true;
	return is_stop(number) || number >= SIGRTMIN;
}

/* From its handler: does what the signal would have done without one. */
static void obey(int number)
{
	struct sigaction handler;
	sigset_t only;

	sigemptyset(&only);
	sigaddset(&only, number);
	sigaction(number, &(struct sigaction){ .sa_handler = SIG_DFL }, &handler);
	raise(number);
	sigprocmask(SIG_UNBLOCK, &only, NULL);
	sigaction(number, &handler, NULL);
}

static void pass_on(int number, siginfo_t *info, void *context)
{
	/* The terminal signals the child itself, and our own SIGPIPE is not meant for it. */
	bool typed = info->si_code == SI_KERNEL &&
		     (number == SIGINT || number == SIGQUIT || number == SIGWINCH);
	bool own = info->si_code == SI_USER && info->si_pid == getpid();
	/* The terminal stops the whole job, and so may an editor or a shell that is the child. */
	bool stops_job = is_stop(number) && (info->si_code == SI_KERNEL || info->si_pid == child);
	bool ends = number == SIGTERM || number == SIGINT || number == SIGQUIT;
	int saved = errno;

	(void)context;
	if (!own && number == SIGTERM)
		was_terminated = true;
	if (!own && number == SIGINT)
		interrupted_ms = clock_ms();
	if (child && !typed && !own && !stops_job)
		kill(child, number);
	/*
	 * The user's shell waits for mbctl, so mbctl has to stop too. Between two runs of the
	 * command only a signal to end counts: SIGHUP, meant as a reload, must not kill mbctl.
	 */
	if (stops_job || number == SIGTSTP || (!child && (ends || !is_restarting)))
		obey(number);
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

static _Noreturn void become_child(const char *const *arguments, char **environment, pid_t parent,
				   const sigset_t *mask)
{
	/* SIGKILL cannot be caught and passed on, so the kernel does it. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != parent)
		_exit(SHELL_CANNOT_RUN);
	handle_passed_signals(&(struct sigaction){ .sa_handler = SIG_DFL });
	sigprocmask(SIG_SETMASK, mask, NULL);
	execvpe(arguments[0], (char *const *)arguments, environment);
	_exit(report_not_run(arguments[0], errno));
}

void child_start(const char *const *arguments, char **environment)
{
	pid_t parent = getpid();
	sigset_t all, mask;

	progress_stop();
	output_flush();
	signal(SIGCHLD, SIG_DFL);
	/* A signal waits until there is a child to pass it to. */
	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, &mask);
	sigdelset(&mask, SIGCHLD);
	is_restarting = false;
	child = fork();
	if (child == 0)
		become_child(arguments, environment, parent, &mask);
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

static int time_left(uint64_t start_ms, unsigned allowed_ms)
{
	uint64_t passed = clock_ms() - start_ms,
		 left = passed < allowed_ms ? allowed_ms - passed : 0;

	return left < INT_MAX ? (int)left : INT_MAX;
}

/* Waits without reaping it, so that a signal which comes now is still passed on, and not obeyed. */
static bool await_child(int fd, int timeout_ms)
{
	struct pollfd watched[] = { { (int)syscall(SYS_pidfd_open, child, 0), POLLIN, 0 },
				    { fd, POLLIN, 0 } };
	uint64_t start_ms = clock_ms();

	if (watched[0].fd < 0)
		fail(EXIT_OTHER, "cannot wait for the command: %s", strerror(errno));
	for (int left = timeout_ms; poll(watched, COUNT_OF(watched), left) < 0 && errno == EINTR;)
		left = timeout_ms < 0 ? -1 : time_left(start_ms, (unsigned)timeout_ms);
	close(watched[0].fd);
	return watched[0].revents;
}

bool child_ended_or_readable(int fd, int timeout_ms, int *status)
{
	return await_child(fd, timeout_ms) && child_ended(0, status);
}

bool child_stop(unsigned grace_ms, int *status)
{
	uint64_t interrupted = interrupted_ms;

	/*
	 * One that has been told to end is not started again. After SIGTERM it takes its own time.
	 * SIGINT may mean something else to it, which shows when it outlives the grace.
	 */
	if (await_child(-1, interrupted ? time_left(interrupted, grace_ms) : 0) || was_terminated) {
		if (was_terminated)
			notice("the command has been sent SIGTERM, so it is left to end instead");
		await_child(-1, -1);
		return !child_ended(0, status);
	}
	kill(child, SIGTERM);
	if (!await_child(-1, grace_ms < INT_MAX ? (int)grace_ms : INT_MAX)) {
		notice("the command did not end within %u ms, and is killed", grace_ms);
		kill(child, SIGKILL);
		await_child(-1, -1);
	}
	is_restarting = true;
	child_ended(0, status);
	return !was_terminated && interrupted_ms == interrupted;
}
