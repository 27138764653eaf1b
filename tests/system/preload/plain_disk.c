/*
 * A file system without what $DISK_LACKS names: exchange, noreplace, links or symlinks.
 *
 * It notes in $HOLD_FOLDER/missing that a rename has left no MetaBase.xml. While
 * $HOLD_FOLDER/before exists, the first rename of MetaBase.bak that would work turns it into
 * `held`, and waits until the test removes that.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool lacks(const char *feature, int error)
{
	const char *features = getenv("DISK_LACKS");
	const char *found = features ? strstr(features, feature) : NULL;

	if (!found || (found > features && found[-1] != ' '))
		return false;
	errno = error;
	return true;
}

static const char *note(const char *name, char path[PATH_MAX])
{
	const char *folder = getenv("HOLD_FOLDER");

	snprintf(path, PATH_MAX, "%s/%s", folder ? folder : "/nonexistent", name);
	return path;
}

int renameat2(int oldfd, const char *old, int newfd, const char *new, unsigned flags)
{
	char order[PATH_MAX], held[PATH_MAX];

	if ((flags & RENAME_EXCHANGE && lacks("exchange", EINVAL)) ||
	    (flags & RENAME_NOREPLACE && lacks("noreplace", EINVAL)))
		return -1;
	if (strcmp(basename(old), "MetaBase.bak") == 0 &&
	    syscall(SYS_renameat2, AT_FDCWD, note("before", order), AT_FDCWD, note("held", held),
		    0) == 0)
		while (access(held, F_OK) == 0)
			usleep(1000);
	if (syscall(SYS_renameat2, oldfd, old, newfd, new, flags) < 0)
		return -1;
	if (strcmp(basename(old), "MetaBase.xml") == 0 && access(old, F_OK) != 0)
		close(open(note("missing", order), O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
	return 0;
}

int rename(const char *old, const char *new)
{
	return renameat2(AT_FDCWD, old, AT_FDCWD, new, 0);
}

int link(const char *from, const char *to)
{
	return lacks("links", EPERM) ? -1 : linkat(AT_FDCWD, from, AT_FDCWD, to, 0);
}

int symlink(const char *from, const char *to)
{
	return lacks("symlinks", EPERM) ? -1 : symlinkat(from, AT_FDCWD, to);
}
