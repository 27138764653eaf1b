/*
 * mbctl cannot act on its own SIGKILL, so another process has to: when the socket closes, the
 * reaper kills the whole command. It is a subreaper, so a process whose parent ends stays below it,
 * and the command is over when it has no child left.
 *
 * SIGTERM goes to a process only once its parent has ended. Sent to all at once, it would reach a
 * server twice through a wrapper that passes it on, and end helpers that the server needs while it
 * drains. For a wrapper that neither ends nor passes it on, the rest get it after half the grace.
 *
 * The command stays in mbctl's process group, and so has the terminal whenever mbctl has. The
 * reaper leaves that session, so that it outlives a SIGKILL for the whole group too.
 */
#include "client/mbctl/programs/reaper.h"

#include "client/mbctl/process.h"
#include "client/mbctl/programs/descendants.h"

#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
	CHANNEL = STDIN_FILENO
};

struct reaper {
	pid_t first; /* 0 once it has ended */
	int status;
	bool is_terminating, is_killing;
	struct buffer terminated; /* the ids of those that have had SIGTERM */
	unsigned grace_ms;
	uint64_t spread_at_ms, kill_at_ms; /* when all get SIGTERM, and SIGKILL; or 0 */
};

static void tell(int number)
{
	send(CHANNEL, &number, sizeof(number), MSG_NOSIGNAL);
}

static void begin_ending(struct reaper *reaper)
{
	if (!reaper->is_terminating && !reaper->kill_at_ms)
		reaper->spread_at_ms = clock_ms() + reaper->grace_ms / 2;
}

/* SIGINT goes to all, as from a terminal. Any other signal could kill a server's helpers. */
static void deliver(struct reaper *reaper, int number)
{
	if (number == SIGTERM && !reaper->is_terminating) {
		begin_ending(reaper);
		reaper->is_terminating = true;
		children_signal(SIGTERM, &reaper->terminated);
	} else if (number == SIGINT) {
		descendants_signal(number, NULL);
	} else if (reaper->first) {
		kill(reaper->first, number);
	}
	reaper->is_killing |= number == SIGKILL;
}

/* False if no child is left. */
static bool reap(struct reaper *reaper)
{
	int status;
	pid_t pid;

	while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
		if (pid != reaper->first)
			continue;
		reaper->first = 0;
		reaper->status = shell_status(status);
	}
	return pid == 0;
}

static void end_rest(struct reaper *reaper)
{
	begin_ending(reaper);
	/* After a SIGTERM from mbctl, it is mbctl that decides when the time is up. */
	if (!reaper->is_terminating && !reaper->kill_at_ms)
		reaper->kill_at_ms = clock_ms() + reaper->grace_ms;
	children_signal(SIGTERM, &reaper->terminated);
}

static void wake(int number)
{
	(void)number;
}

/* Waits for a child's end, a word from mbctl or a deadline. */
static void await_event(struct reaper *reaper)
{
	struct pollfd channel = { reaper->is_killing ? -1 : CHANNEL, POLLIN, 0 };
	uint64_t due = reaper->spread_at_ms ? reaper->spread_at_ms : reaper->kill_at_ms;
	uint64_t now = clock_ms(), left = due > now ? due - now : 0;
	struct timespec limit = { (time_t)(left / 1000), (long)(left % 1000) * 1000000 };
	unsigned char number = SIGKILL;
	sigset_t others;

	sigfillset(&others);
	sigdelset(&others, SIGCHLD);

	int ready = ppoll(&channel, 1, due && !reaper->is_killing ? &limit : NULL, &others);

	if (ready > 0 && read(CHANNEL, &number, 1) == 1) {
		deliver(reaper, number);
	} else if (ready == 0 && reaper->spread_at_ms) {
		reaper->spread_at_ms = 0;
		descendants_signal(SIGTERM, &reaper->terminated);
	} else if (ready >= 0) {
		deliver(reaper, SIGKILL);
	}
}

void reaper_init(void)
{
	prctl(PR_SET_CHILD_SUBREAPER, 1);
	/* Not "mbctl", or whoever kills that by name would take the reaper along. */
	prctl(PR_SET_NAME, "mb-reaper");
	signal(SIGCHLD, wake);
}

void reaper_run(int channel, pid_t first, unsigned grace_ms, bool spares_rest)
{
	struct reaper reaper = { .first = first, .grace_ms = grace_ms };

	setsid();
	dup2(channel, CHANNEL);
	/* A copy of mbctl's connection would keep its handles and its line in the status alive. */
	closefrom(STDERR_FILENO + 1);
	tell(first);
	while (reap(&reaper)) {
		if (reaper.is_killing)
			descendants_signal(SIGKILL, NULL);
		else if (!reaper.first && spares_rest && !reaper.is_terminating)
			break;
		else if (!reaper.first)
			end_rest(&reaper);
		await_event(&reaper);
	}
	tell(reaper.status);
	_exit(0);
}
