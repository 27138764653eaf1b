/* The note has three lines: a hash of the texts, their version, and the message. */
#include "client/mbctl/programs/rejection_file.h"

#include "client/common/files.h"
#include "client/mbctl/programs/candidate.h"
#include "client/mbctl/scratch.h"

#include <errno.h>
#include <unistd.h>

enum {
	MOST_BYTES = 16384
};

static const char *note_of(const char *out)
{
	return file_marker(out, "failed");
}

static const char *first_line(struct span content)
{
	return scratch_printf("%zu %08" PRIx32 "\n", content.size, text_hash(content));
}

void rejection_file_update(const char *out, const struct rejection *rejection)
{
	const char *note = note_of(out);

	unlink(note);
	if (rejection->message &&
	    !file_write(note, span_of(scratch_printf("%s%s\n%s",
						     first_line(buffer_span(&rejection->content)),
						     rejection->version ? rejection->version : "",
						     rejection->message))))
		notice("cannot write %s, so the next run will try these settings again: %s", note,
		       strerror(errno));
}

bool rejection_file_read(const char *out, struct span content, const char **version,
			 const char **message)
{
	struct buffer bytes = { 0 };
	bool read = file_load(note_of(out), MOST_BYTES, &bytes);
	char *rest = scratch_take(&bytes);
	const char *expected = first_line(content);

	if (!read || strncmp(rest, expected, strlen(expected)) != 0)
		return false;
	rest += strlen(expected);
	*version = strsep(&rest, "\n");
	*version = **version ? *version : NULL;
	*message = rest;
	return rest != NULL;
}
