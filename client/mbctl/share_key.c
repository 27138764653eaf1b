/* Makes and reads the key file of a share. A new key is 64 hex digits. */
#include "client/mbctl/share_key.h"

#include "client/common/files.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/input.h"
#include "client/mbctl/scratch.h"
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

void share_key_read(const char *file, struct buffer *key)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true };

	read_bytes(file, &bytes);
	if (!share_key_parse(buffer_span(&bytes), key))
		fail_at((struct place){ .file = input_name(file) }, SHARE_KEY_SIZE_FAULT,
			SHARE_LEAST_KEY_BYTES, SHARE_MOST_KEY_BYTES, key->size);
}
