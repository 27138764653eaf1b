/*
 * The command writes to a pipe, which a thread copies to our own standard error, so that a health
 * check or a daemon that hangs does not block it. Where its standard output is the same file, that
 * takes the pipe too, or their lines would change places.
 */
#include "client/mbctl/programs/last_words.h"

#include "client/mbctl/process.h"
#include "client/mbctl/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
	KEPT_BYTES = 64 * 1024, /* far more than is quoted, so that no secret is seen in part */
};

static struct {
	_Atomic int reader; /* -1 once nothing reads our own standard error */
	int writer;
	bool takes_output;
	pthread_mutex_t mutex;
	char text[2 * KEPT_BYTES];
	size_t size;
} words = { .reader = -1, .writer = -1, .mutex = PTHREAD_MUTEX_INITIALIZER };

static void pass_on(const char *text, size_t size)
{
	while (size > 0) {
		ssize_t written = write(STDERR_FILENO, text, size);

		/* The command is to get its SIGPIPE, as it would without us. */
		if (written < 0 && errno == EPIPE) {
			close(words.reader);
			words.reader = -1;
			return;
		}
		if (written < 0 && errno != EAGAIN && errno != EINTR)
			return;
		if (written < 0) {
			poll(&(struct pollfd){ STDERR_FILENO, POLLOUT, 0 }, 1, -1);
			continue;
		}
		text += written;
		size -= (size_t)written;
	}
}

/* Only what is there now, since the command may never stop writing. */
static void copy_waiting(void)
{
	int left = 0;

	ioctl(words.reader, FIONREAD, &left);
	for (ssize_t size = 1; left > 0 && size > 0; left -= (int)size) {
		if (words.size > KEPT_BYTES) {
			memmove(words.text, words.text + words.size - KEPT_BYTES, KEPT_BYTES);
			words.size = KEPT_BYTES;
		}
		size = read(words.reader, words.text + words.size, KEPT_BYTES);
		if (size > 0) {
			pass_on(words.text + words.size, (size_t)size);
			words.size += (size_t)size;
		}
	}
}

static void *copy_for_ever(void *unused)
{
	for (;;) {
		poll(&(struct pollfd){ words.reader, POLLIN, 0 }, 1, -1);
		pthread_mutex_lock(&words.mutex);
		copy_waiting();
		pthread_mutex_unlock(&words.mutex);
	}
	return unused;
}

/* As systemd names a stream. Empty if it is none. */
static const char *identity(int fd)
{
	struct stat file;

	return fstat(fd, &file) == 0
		       ? scratch_printf("%ju:%ju", (uintmax_t)file.st_dev, (uintmax_t)file.st_ino)
		       : "";
}

void last_words_start(void)
{
	const char *journal = getenv("JOURNAL_STREAM");
	pthread_t thread;
	int ends[2];

	if (isatty(STDERR_FILENO) || pipe2(ends, O_CLOEXEC) != 0)
		return;
	words.reader = ends[0];
	words.writer = ends[1];
	words.takes_output = strcmp(identity(STDOUT_FILENO), identity(STDERR_FILENO)) == 0;
	/* By this a program knows that its lines go to the journal. */
	if (journal && strcmp(journal, identity(STDERR_FILENO)) == 0)
		setenv("JOURNAL_STREAM", identity(words.writer), 1);
	start_thread(&thread, copy_for_ever, NULL);
	pthread_detach(thread);
}

void last_words_redirect(void)
{
	if (words.writer < 0)
		return;
	dup2(words.writer, STDERR_FILENO);
	if (words.takes_output)
		dup2(words.writer, STDOUT_FILENO);
}

struct span last_words_take(void)
{
	struct buffer text = { 0 };

	pthread_mutex_lock(&words.mutex);
	copy_waiting();
	buffer_append(&text, words.text, words.size);
	explicit_bzero(words.text, words.size);
	words.size = 0;
	pthread_mutex_unlock(&words.mutex);

	size_t size = text.size;

	return (struct span){ scratch_take(&text), size };
}
