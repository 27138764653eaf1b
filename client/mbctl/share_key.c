/*
 * A key is any 32 to 4,096 bytes; a new one is 64 hex digits. The file gets copied from host to
 * host, so if it is text, what editors and terminals do to text must not make it another key.
 */
#include "client/mbctl/share_key.h"

#include "client/common/files.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/input.h"
#include "client/mbctl/scratch.h"
#include "protocol/charset.h"
#include "protocol/share.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/random.h>
#include <unistd.h>

enum {
	NEW_KEY_BYTES = 32
};

static bool sync_folder_of(const char *file)
{
	int folder = open(dirname(scratch_copy(span_of(file))), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	/* One that may be written but not read has to do without. */
	return folder < 0 || (fsync(folder) == 0 && close(folder) == 0);
}

bool share_key_make(const char *file)
{
	CLEANUP(buffer_deinit) struct buffer text = { .secret = true };
	char random[NEW_KEY_BYTES];

	if (strcmp(file, "-") == 0 || access(file, F_OK) == 0)
		return false;
	if (getrandom(random, sizeof(random), 0) != sizeof(random))
		fail(EXIT_OTHER, "cannot make a key: %s", strerror(errno));
	text_append_hex(&text, (struct span){ random, sizeof(random) });
	buffer_append_char(&text, '\n');
	explicit_bzero(random, sizeof(random));

	int fd = open(file, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

	if (fd >= 0 && file_write_all(fd, buffer_span(&text)) && fsync(fd) == 0 && close(fd) == 0 &&
	    sync_folder_of(file))
		return true;

	int cause = errno;

	if (fd >= 0)
		unlink(file);
	fail(EXIT_OTHER, "cannot write %s: %s", file, strerror(cause));
}

/* Copies the characters, less all white space, if the bytes are text and all of it is ASCII. */
static bool take_text(struct span bytes, struct buffer *key)
{
	CLEANUP(decoded_deinit) struct decoded decoded;

	if (!charset_decode(bytes, NULL, &decoded))
		return false;
	for (size_t at = 0; at < decoded.text.size; at++) {
		char byte = decoded.text.data[at];

		if (byte > ' ' && byte <= '~')
			buffer_append_char(key, byte);
		else if (!strchr(" \t\r\n", byte))
			return false;
	}
	return true;
}

void share_key_read(const char *file, struct buffer *key)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true };

	read_bytes(file, &bytes);
	key->size = 0;
	if (!take_text(buffer_span(&bytes), key)) {
		key->size = 0;
		buffer_append(key, bytes.data, bytes.size);
	}
	if (key->size < SHARE_LEAST_KEY_BYTES || key->size > SHARE_MOST_KEY_BYTES)
		fail_at((struct place){ .file = input_name(file) },
			"a share's key has %d to %d bytes, and this one has %zu",
			SHARE_LEAST_KEY_BYTES, SHARE_MOST_KEY_BYTES, key->size);
}
