/*
 * A process group would miss what has left it, as a daemon does, and would part an interactive
 * command from its terminal. So the parents in /proc decide.
 *
 * /proc may be that of an outer PID namespace, whose ids mean other processes to kill(). So our own
 * id is read from it too, and a signal is sent through the process's folder.
 */
#include "client/mbctl/programs/descendants.h"

#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

struct process {
	pid_t pid, parent;
	bool is_stopped;
};

/* `name` is an id, or "self". */
static bool process_read(const char *name, struct process *process)
{
	char text[NAME_MAX + sizeof("/proc//stat")];

	snprintf(text, sizeof(text), "/proc/%s/stat", name);

	int fd = open(text, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return false;

	ssize_t size = read(fd, text, sizeof(text) - 1);

	close(fd);
	text[size > 0 ? size : 0] = '\0';

	/* "PID (NAME) STATE PARENT ...", where NAME may be any text. */
	const char *rest = strrchr(text, ')');

	if (!rest || strlen(rest) < strlen(") S 1"))
		return false;
	*process =
		(struct process){ (pid_t)strtol(text, NULL, 10),
				  (pid_t)strtol(rest + strlen(") S"), NULL, 10), rest[2] == 'T' };
	return true;
}

static void list_processes(struct buffer *all)
{
	DIR *folder = opendir("/proc");
	struct process process;

	if (!folder)
		return;
	for (const struct dirent *entry; (entry = readdir(folder));)
		if (*entry->d_name > '0' && *entry->d_name <= '9' &&
		    process_read(entry->d_name, &process))
			buffer_append(all, &process, sizeof(process));
	closedir(folder);
}

static void process_signal(const struct process *process, int number)
{
	char name[32];

	snprintf(name, sizeof(name), "/proc/%d", process->pid);

	int fd = open(name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd < 0)
		return;
	syscall(SYS_pidfd_send_signal, fd, number, NULL, 0);
	/* One that is stopped would not act on it. */
	if (process->is_stopped)
		syscall(SYS_pidfd_send_signal, fd, SIGCONT, NULL, 0);
	close(fd);
}

static bool is_listed(const struct buffer *ids, pid_t pid)
{
	for (size_t at = 0; ids && at < ids->size; at += sizeof(pid))
		if (memcmp(ids->data + at, &pid, sizeof(pid)) == 0)
			return true;
	return false;
}

/* Parents come first, so that a wrapper does not go on to its next command. */
static void signal_below(struct buffer *all, pid_t parent, int number, bool is_deep,
			 struct buffer *sent)
{
	struct process *processes = (void *)all->data;

	for (size_t i = 0; i < all->size / sizeof(*processes); i++) {
		struct process *child = &processes[i];

		if (child->parent != parent)
			continue;
		child->parent = -1; /* ids that were reused while we read could form a loop */
		if (!is_listed(sent, child->pid)) {
			process_signal(child, number);
			if (sent)
				buffer_append(sent, &child->pid, sizeof(child->pid));
		}
		if (is_deep)
			signal_below(all, child->pid, number, true, sent);
	}
}

static void signal_below_self(int number, bool is_deep, struct buffer *sent)
{
	struct buffer all = { 0 };
	struct process self;

	list_processes(&all);
	if (process_read("self", &self))
		signal_below(&all, self.pid, number, is_deep, sent);
	buffer_deinit(&all);
}

void descendants_signal(int number, struct buffer *sent)
{
	signal_below_self(number, true, sent);
}

void children_signal(int number, struct buffer *sent)
{
	signal_below_self(number, false, sent);
}

bool is_descendant(pid_t pid)
{
	struct process process = { .parent = pid };
	char name[16];

	do
		snprintf(name, sizeof(name), "%d", process.parent);
	while (process_read(name, &process) && process.parent != getpid());
	return process.pid && process.parent == getpid();
}
