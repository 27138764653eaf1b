/* mbctl's side of a command: it starts a reaper for each run, and passes signals on through it. */
#include "client/mbctl/programs/child.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/output.h"
#include "client/mbctl/process.h"
#include "client/mbctl/programs/descendants.h"
#include "client/mbctl/programs/last_words.h"
#include "client/mbctl/programs/notify.h"
#include "client/mbctl/programs/reaper.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

static volatile sig_atomic_t child;  /* the command's first process, or 0 between two runs */
static volatile sig_atomic_t reaper; /* the socket that leads to it */
static volatile sig_atomic_t is_restarting, was_terminated;
static volatile sig_atomic_t was_signalled, was_interrupted; /* in this run */
static _Atomic uint64_t interrupted_ms;			     /* the time of the last SIGINT, or 0 */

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

static void signal_child(int number)
{
	send(reaper, &(unsigned char){ (unsigned char)number }, 1, MSG_NOSIGNAL);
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
	if (!own && number == SIGTERM) {
		was_terminated = true;
		notify_allow_stopping();
	}
	if (!own && number == SIGINT) {
		interrupted_ms = clock_ms();
		was_interrupted = true;
	}
	if (!own && !is_stop(number) && number != SIGCONT && number != SIGWINCH)
		was_signalled = true;
	if (child && !typed && !own && !stops_job)
		signal_child(number);
	if (!child && ends)
		die_of_signal(number);
	/*
	 * The user's shell waits for mbctl, so mbctl has to stop too. Between two runs of the
	 * command only a signal to end counts: SIGHUP, meant as a reload, must not kill mbctl.
	 */
	if (stops_job || number == SIGTSTP || (!child && !is_restarting))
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

/* A program ignores the sockets and the watchdog that systemd meant for another process. */
static void take_over_variables(pid_t from)
{
	static const char *const names[] = { "LISTEN_PID", "WATCHDOG_PID", "SYSTEMD_EXEC_PID" };

	for (size_t i = 0; i < COUNT_OF(names); i++) {
		const char *value = getenv(names[i]);

		if (value && strcmp(value, scratch_printf("%d", from)) == 0)
			setenv(names[i], scratch_printf("%d", getpid()), 1);
	}
	unsetenv("LISTEN_PIDFDID");
}

static _Noreturn void become_reaper(const struct child_command *command, int channel, pid_t mbctl,
				    const sigset_t *mask)
{
	pid_t self = getpid();

	reaper_init();

	pid_t first = fork();

	if (first > 0)
		reaper_run(channel, first, command->grace_ms, command->spares_rest);
	if (first < 0)
		_exit(report_not_run(command->arguments[0], errno));
	/* In case both mbctl and the reaper are killed. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != self)
		raise(SIGKILL);
	take_over_variables(mbctl);
	last_words_redirect();
	handle_passed_signals(&(struct sigaction){ .sa_handler = SIG_DFL });
	sigprocmask(SIG_SETMASK, mask, NULL);
	_exit(become_program(command->arguments, environ));
}

/* If the reaper left a signal unread, ECONNRESET comes before its last words. */
static bool hear_reaper(int *number)
{
	ssize_t size;

	do
		size = read(reaper, number, sizeof(*number));
	while (size < 0 && (errno == EINTR || errno == ECONNRESET));
	return size == sizeof(*number);
}

void child_start(const struct child_command *command, char **environment)
{
	pid_t self = getpid();
	sigset_t all, mask;
	int pair[2], first;

	progress_stop();
	output_flush();
	reap_children();
	prctl(PR_SET_CHILD_SUBREAPER, 1);
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) != 0)
		_exit(report_not_run(command->arguments[0], errno));
	/* A signal waits until there is a child to pass it to. */
	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, &mask);

	pid_t pid = fork();

	if (pid < 0)
		_exit(report_not_run(command->arguments[0], errno));
	if (pid == 0) {
		close(pair[0]);
		environ = environment;
		become_reaper(command, pair[1], self, &mask);
	}
	close(pair[1]);
	reaper = pair[0];
	if (!hear_reaper(&first))
		fail(EXIT_OTHER, "cannot start %s", command->arguments[0]);
	child = first;
	is_restarting = was_signalled = was_interrupted = false;
	notify_set_restarting(false);
	handle_passed_signals(&(struct sigaction){ .sa_sigaction = pass_on,
						   .sa_flags = SA_SIGINFO | SA_RESTART });
	sigprocmask(SIG_SETMASK, &mask, NULL);
}

/* A shell with job control that was killed has not given the terminal back. */
static void take_terminal_back(void)
{
	int terminal = open("/dev/tty", O_RDONLY | O_CLOEXEC | O_NONBLOCK);

	if (terminal < 0)
		return;

	pid_t group = tcgetpgrp(terminal);
	sigset_t all, mask;

	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, &mask);
	if (group > 1 && kill(-group, 0) != 0 && errno == ESRCH)
		tcsetpgrp(terminal, getpgrp());
	sigprocmask(SIG_SETMASK, &mask, NULL);
	close(terminal);
}

/* Once the reaper has spoken, or has gone. */
static int collect_status(void)
{
	int status;

	/* A reaper that was killed has left the command to us. */
	if (!hear_reaper(&status)) {
		descendants_signal(SIGKILL, NULL);
		status = shell_status(W_EXITCODE(0, SIGKILL));
	}
	child = 0;
	close(reaper);
	take_terminal_back();
	return status;
}

static int time_left(uint64_t start_ms, unsigned allowed_ms)
{
	uint64_t passed = clock_ms() - start_ms,
		 left = passed < allowed_ms ? allowed_ms - passed : 0;

	return left < INT_MAX ? (int)left : INT_MAX;
}

/* Takes no status, so that a signal which comes now is still passed on, and not obeyed. */
static bool await_child(int fd, int timeout_ms)
{
	struct pollfd watched[] = { { reaper, POLLIN, 0 }, { fd, POLLIN, 0 } };
	uint64_t start_ms = clock_ms();

	for (int left = timeout_ms; poll(watched, COUNT_OF(watched), left) < 0 && errno == EINTR;)
		left = timeout_ms < 0 ? -1 : time_left(start_ms, (unsigned)timeout_ms);
	return watched[0].revents;
}

bool child_ended(int fd, int timeout_ms, int *status)
{
	if (!await_child(fd, timeout_ms))
		return false;
	*status = collect_status();
	return true;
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
		return !child_ended(-1, -1, status);
	}
	notify_set_restarting(true);
	signal_child(SIGTERM);
	if (!await_child(-1, grace_ms < INT_MAX ? (int)grace_ms : INT_MAX)) {
		notice("the command did not end within %u ms, and is killed", grace_ms);
		signal_child(SIGKILL);
		await_child(-1, -1);
	}
	is_restarting = true;
	*status = collect_status();
	return !was_terminated && interrupted_ms == interrupted;
}

bool child_was_signalled(void)
{
	return was_signalled;
}

bool child_is_ending(void)
{
	return was_terminated || was_interrupted;
}

bool child_was_terminated(int status)
{
	return was_terminated && status == shell_status(W_EXITCODE(0, SIGTERM));
}
