/*
 * Makes fdatasync, which only the journal uses, last for as long as $HOLD_FOLDER/slow exists. It
 * then fails, once, if $HOLD_FOLDER/fail exists.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

int fdatasync(int fildes)
{
	char slow[PATH_MAX], held[PATH_MAX], fail[PATH_MAX];
	const char *folder = getenv("HOLD_FOLDER");

	snprintf(slow, sizeof(slow), "%s/slow", folder ? folder : "");
	snprintf(held, sizeof(held), "%s/held", folder ? folder : "");
	snprintf(fail, sizeof(fail), "%s/fail", folder ? folder : "");
	if (folder && access(slow, F_OK) == 0) {
		close(open(held, O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
		while (access(slow, F_OK) == 0)
			usleep(1000);
	}
	if (folder && unlink(fail) == 0) {
		errno = EIO;
		return -1;
	}
	return (int)syscall(SYS_fdatasync, fildes);
}
