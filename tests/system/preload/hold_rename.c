/*
 * Holds a process at a chosen rename, so that a test can act at that very moment.
 *
 * The test writes the start of a file name into $HOLD_FOLDER/before or $HOLD_FOLDER/after. The
 * first rename to such a name turns that file into `held`, and waits until the test removes it.
 */
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool is_chosen(const char *order, const char *path)
{
	char prefix[NAME_MAX];
	int descriptor = open(order, O_RDONLY | O_CLOEXEC);
	if (descriptor < 0)
		return false;
	ssize_t length = read(descriptor, prefix, sizeof(prefix));
	close(descriptor);
	return length > 0 && strncmp(basename(path), prefix, (size_t)length) == 0;
}

static long real_rename(int from_folder, const char *from, int to_folder, const char *to,
			unsigned flags)
{
	return syscall(SYS_renameat2, from_folder, from, to_folder, to, flags);
}

static void hold(const char *moment, const char *from, const char *to, unsigned flags)
{
	char order[PATH_MAX], held[PATH_MAX];
	const char *folder = getenv("HOLD_FOLDER");
	if (!folder)
		return;
	snprintf(order, sizeof(order), "%s/%s", folder, moment);
	snprintf(held, sizeof(held), "%s/held", folder);
	if (!is_chosen(order, to) && !(flags & RENAME_EXCHANGE && is_chosen(order, from)))
		return;
	real_rename(AT_FDCWD, order, AT_FDCWD, held, 0);
	while (access(held, F_OK) == 0)
		usleep(1000);
}

int renameat2(int oldfd, const char *old, int newfd, const char *new, unsigned flags)
{
	hold("before", old, new, flags);
	if (real_rename(oldfd, old, newfd, new, flags) < 0)
		return -1;
	hold("after", old, new, flags);
	return 0;
}

int renameat(int oldfd, const char *old, int newfd, const char *new)
{
	return renameat2(oldfd, old, newfd, new, 0);
}

int rename(const char *old, const char *new)
{
	return renameat2(AT_FDCWD, old, AT_FDCWD, new, 0);
}
