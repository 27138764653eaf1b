/*
 * A command has a process group of its own, so that a deadline ends all that it started. It is over
 * when its shell exits, and not when its pipes close: a reload may leave a server running with
 * them.
 */
#include "client/mbctl/programs/shell.h"

#include "client/common/files.h"
#include "client/mbctl/process.h"
#include "client/mbctl/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
	OUTPUT_MOST_MIB = 256,
	READ_BYTES = 64 * 1024,
	MOST_SEARCHED_BYTES = 64 * 1024, /* for secrets */
	MOST_QUOTED_BYTES = 560, /* of the end of what it said, where programs put the cause */
};

enum watched {
	WATCHED_OUTPUT,
	WATCHED_ERRORS,
	WATCHED_PROCESS,
	WATCHED_COUNT,
};

struct run {
	int input, output[2], errors[2], process;
	int lifeline[2]; /* a pipe whose writing end only we have */
	struct buffer said;
};

static volatile sig_atomic_t running;

void shell_kill(void)
{
	if (running)
		kill(-running, SIGKILL);
}

/*
 * Whoever still has the pipe would die of SIGPIPE at its next line. So it gets a reader that lasts
 * as long as they do.
 */
static void close_stream(const int ends[2])
{
	struct pollfd stream = { ends[0], POLLIN, 0 };
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;

	close(ends[1]);
	if (ends[0] < 0 || (poll(&stream, 1, 0) > 0 && stream.revents & POLLHUP)) {
		close(ends[0]);
		return;
	}
	fcntl(ends[0], F_SETFL, 0);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[0], STDIN_FILENO);
	posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
	posix_spawn_file_actions_adddup2(&actions, STDOUT_FILENO, STDERR_FILENO);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK);

	int error = posix_spawnp(NULL, "cat", &actions, &attributes, (char *[]){ "cat", NULL },
				 environ);

	if (error)
		notice("cannot run cat to take the output of what runs on in the background: %s",
		       strerror(error));
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	close(ends[0]);
}

static void run_deinit(struct run *run)
{
	const int others[] = { run->input, run->process, run->lifeline[0], run->lifeline[1] };

	close_stream(run->output);
	close_stream(run->errors);
	fcntl(run->lifeline[0], F_SETFL, 0);
	for (size_t i = 0; i < COUNT_OF(others); i++)
		if (others[i] >= 0)
			close(others[i]);
	buffer_deinit(&run->said);
}

/* If mbctl is killed, the pipe's last writer goes, and the kernel then kills the group. */
static void tie_to_us(int lifeline, pid_t group)
{
	fcntl(lifeline, F_SETOWN, -group);
	fcntl(lifeline, F_SETSIG, SIGKILL);
	fcntl(lifeline, F_SETFL, O_ASYNC);
}

/* The input is a file in memory, so that a command which does not read it holds nothing up. */
static bool open_streams(struct run *run, struct span input)
{
	run->input = memfd_create("settings", MFD_CLOEXEC);
	return run->input >= 0 && file_write_all(run->input, input) &&
	       lseek(run->input, 0, SEEK_SET) == 0 && pipe2(run->output, O_CLOEXEC) == 0 &&
	       pipe2(run->errors, O_CLOEXEC) == 0 && pipe2(run->lifeline, O_CLOEXEC) == 0 &&
	       fcntl(run->output[0], F_SETFL, O_NONBLOCK) == 0 &&
	       fcntl(run->errors[0], F_SETFL, O_NONBLOCK) == 0;
}

/* Sets errno if it fails. */
static bool start(struct run *run, const struct shell_command *command)
{
	const char *arguments[] = { "sh", "-c", command->text, NULL };
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	sigset_t none, all;
	pid_t pid = 0;

	sigemptyset(&none);
	sigfillset(&all);
	signal(SIGCHLD, SIG_DFL);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, run->input, STDIN_FILENO);
	posix_spawn_file_actions_adddup2(
		&actions, command->output ? run->output[1] : run->errors[1], STDOUT_FILENO);
	posix_spawn_file_actions_adddup2(&actions, run->errors[1], STDERR_FILENO);
	if (!command->may_outlive)
		posix_spawn_file_actions_adddup2(&actions, run->lifeline[0], run->lifeline[0]);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK |
						      POSIX_SPAWN_SETSIGDEF);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawnattr_setsigdefault(&attributes, &all);

	int error = posix_spawn(&pid, "/bin/sh", &actions, &attributes, (char *const *)arguments,
				command->environment ? command->environment : environ);

	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	errno = error;
	if (error)
		return false;
	running = pid;
	if (!command->may_outlive)
		tie_to_us(run->lifeline[0], pid);
	run->process = (int)syscall(SYS_pidfd_open, pid, 0);
	return run->process >= 0;
}

/* False if there was nothing to read. Our own write ends stay open, so a pipe never ends. */
static bool take_some(int fd, struct buffer *into)
{
	buffer_reserve(into, READ_BYTES);

	ssize_t size = read(fd, into->data + into->size, READ_BYTES);

	into->size += size > 0 ? (size_t)size : 0;
	return size > 0;
}

/* NULL once it has exited, or else why it has to be ended. */
static const char *await_exit(struct run *run, const struct shell_command *command)
{
	struct pollfd watched[WATCHED_COUNT] = { [WATCHED_OUTPUT] = { run->output[0], POLLIN, 0 },
						 [WATCHED_ERRORS] = { run->errors[0], POLLIN, 0 },
						 [WATCHED_PROCESS] = { run->process, POLLIN, 0 } };

	for (bool has_exited = false;;) {
		bool got_output = command->output && take_some(run->output[0], command->output);
		bool got_errors = take_some(run->errors[0], &run->said);
		uint64_t now = clock_ms();

		if (((command->output ? command->output->size : 0) + run->said.size) >> 20 >=
		    OUTPUT_MOST_MIB)
			return scratch_printf("printed more than %d MiB", OUTPUT_MOST_MIB);
		if (has_exited && !got_output && !got_errors)
			return NULL;
		if (now >= command->deadline_ms)
			return "did not finish in time (--timeout)";
		if (!has_exited &&
		    poll(watched, WATCHED_COUNT, (int)(command->deadline_ms - now)) > 0)
			has_exited = watched[WATCHED_PROCESS].revents;
	}
}

const char *shell_quote(struct span said, const struct secret *secrets, size_t most_bytes)
{
	size_t searched = MIN(said.size, MOST_SEARCHED_BYTES);
	char *end = scratch_allocate(searched + 1);
	struct buffer line = { 0 };

	for (size_t i = 0; i < searched; i++) {
		end[i] = said.data[said.size - searched + i];
		if (!end[i])
			end[i] = ' ';
	}
	said = text_trim(span_of(secrets_hide(secrets, end)));
	buffer_append_string(&line, said.size > most_bytes ? ": ..." : said.size ? ": " : "");
	for (size_t i = said.size - MIN(said.size, most_bytes); i < said.size; i++)
		buffer_append(&line, said.data[i] == '\n' ? " " : &said.data[i], 1);
	return scratch_take(&line);
}

bool shell_run(const struct shell_command *command)
{
	CLEANUP(run_deinit) struct run run = { -1, { -1, -1 }, { -1, -1 }, -1, { -1, -1 }, { 0 } };
	const char *fault = open_streams(&run, command->input) && start(&run, command)
				    ? await_exit(&run, command)
				    : scratch_printf("could not be run: %s", strerror(errno));
	int status = 0;

	if (fault)
		shell_kill();
	if (running)
		TEMP_FAILURE_RETRY(waitpid(running, &status, 0));
	running = 0;
	reap_children();
	if (!fault && WIFSIGNALED(status))
		fault = scratch_printf("was ended by signal %d", WTERMSIG(status));
	else if (!fault && WEXITSTATUS(status) != 0)
		fault = scratch_printf("exited with %d", WEXITSTATUS(status));
	return !fault || add_failure(EXIT_OTHER, "%s %s%s", command->role, fault,
				     shell_quote(buffer_span(&run.said), command->secrets,
						 MOST_QUOTED_BYTES));
}
