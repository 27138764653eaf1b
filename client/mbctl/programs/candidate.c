/* Writes a file beside the one that it may replace, and swaps the two. */
#include "client/mbctl/programs/candidate.h"

#include "client/common/files.h"
#include "client/mbctl/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <linux/limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
	MOST_LINKS = 40
};

static const char *volatile current;

bool file_holds(const char *file, struct span text)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	int fd = open(file, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	struct stat info;

	if (fd < 0)
		return false;

	bool holds = fstat(fd, &info) == 0 && S_ISREG(info.st_mode) &&
		     (size_t)info.st_size == text.size && file_read(fd, text.size, &bytes) &&
		     span_equal(buffer_span(&bytes), text);

	close(fd);
	return holds;
}

static const char *folder_of(const char *file)
{
	return dirname(scratch_copy(span_of(file)));
}

/* Unlike realpath, this also follows a link to a file that does not exist yet. */
static const char *follow_links(const char *file)
{
	char target[PATH_MAX];
	ssize_t size;

	for (int i = 0; i < MOST_LINKS && (size = readlink(file, target, sizeof(target))) > 0; i++)
		file = scratch_printf("%s%s%.*s", *target == '/' ? "" : folder_of(file),
				      *target == '/' ? "" : "/", (int)size, target);
	return file;
}

/* A check may take a relative name from a folder of its own, as nginx does. */
static const char *absolute(const char *file)
{
	char folder[PATH_MAX];

	if (*file == '/' || !getcwd(folder, sizeof(folder)))
		return file;
	return scratch_printf("%s/%s", folder[1] ? folder : "", file);
}

const char *file_reload_marker(const char *file)
{
	file = follow_links(file);
	return scratch_printf("%s/.%.200s.mbctl-reload", folder_of(file),
			      basename(scratch_copy(span_of(file))));
}

static bool cannot(const char *action, const char *file, struct trouble *trouble)
{
	return trouble_set(trouble, EXIT_OTHER, "cannot %s %s: %s", action, file, strerror(errno));
}

static bool copy_attribute(int fd, const char *file, const char *name)
{
	char value[XATTR_SIZE_MAX];
	ssize_t size = getxattr(file, name, value, sizeof(value));

	return size < 0 || fsetxattr(fd, name, value, (size_t)size, 0) == 0;
}

static bool copy_rights(int fd, const char *file, const struct stat *old)
{
	static const char acl[] = "system.posix_acl_access";

	fremovexattr(fd, acl); /* what the folder's default gave it */
	copy_attribute(fd, file, "security.selinux");
	return fchown(fd, old->st_uid, old->st_gid) == 0 &&
	       fchmod(fd, old->st_mode & ALLPERMS) == 0 && copy_attribute(fd, file, acl);
}

static mode_t usual_mode(void)
{
	mode_t mask = umask(0);

	umask(mask);
	return DEFFILEMODE & ~mask;
}

bool candidate_write(struct candidate *candidate, const char *file, struct span text,
		     bool is_private, struct trouble *trouble)
{
	struct stat old;

	file = follow_links(file);

	bool exists = stat(file, &old) == 0;
	const char *base = basename(scratch_copy(span_of(file)));
	/* The dot keeps it out of `include *`, and some checks go by the extension. */
	char *name = scratch_printf("%s/.mbctl-XXXXXX.%.200s", folder_of(absolute(file)), base);

	if (exists && !S_ISREG(old.st_mode))
		return trouble_set(trouble, EXIT_OTHER,
				   "%s is not a regular file, so it cannot be replaced", file);
	candidate->fd = mkostemps(name, (int)strnlen(base, 200) + 1, O_CLOEXEC);
	if (candidate->fd < 0)
		return cannot("make a file beside", file, trouble);
	candidate->file = file;
	current = candidate->name = name;
	if (exists ? !copy_rights(candidate->fd, file, &old)
		   : !is_private && fchmod(candidate->fd, usual_mode()) != 0)
		return cannot("keep the owner and mode of", file, trouble);
	return file_write_all(candidate->fd, text) || cannot("write beside", file, trouble);
}

bool candidate_install(struct candidate *candidate, struct trouble *trouble)
{
	if (fsync(candidate->fd) != 0 || rename(candidate->name, candidate->file) != 0)
		return cannot("replace", candidate->file, trouble);
	close(candidate->fd);
	current = candidate->name = NULL;
	return true;
}

void candidate_deinit(struct candidate *candidate)
{
	if (!candidate->name)
		return;
	close(candidate->fd);
	unlink(candidate->name);
	current = candidate->name = NULL;
}

void candidate_remove_current(void)
{
	if (current)
		unlink(current);
}
