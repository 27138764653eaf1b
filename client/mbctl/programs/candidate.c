/* Writes a file beside the one that it may replace, and swaps the two. */
#include "client/mbctl/programs/candidate.h"

#include "client/common/files.h"
#include "client/mbctl/scratch.h"

#include <dirent.h>
#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <linux/limits.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
	MOST_LINKS = 40
};

#define CANDIDATE_PREFIX ".mbctl-"

/* All that have a file. */
static struct candidate *volatile candidates;

bool file_holds(const char *file, struct span text)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	return file_load(file, text.size, &bytes) && span_equal(buffer_span(&bytes), text);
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

const char *file_absolute(const char *file)
{
	char folder[PATH_MAX];

	if (*file == '/' || !getcwd(folder, sizeof(folder)))
		return file;
	return scratch_printf("%s/%s", folder[1] ? folder : "", file);
}

/* What the names of its hidden neighbours have of its own. */
static const char *short_name(const char *file)
{
	return scratch_printf("%.200s", basename(scratch_copy(span_of(file))));
}

static void remove_if_unlocked(int folder, const char *name)
{
	int fd = openat(folder, name, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);

	if (fd < 0)
		return;
	if (flock(fd, LOCK_SH | LOCK_NB) == 0)
		unlinkat(folder, name, 0);
	close(fd);
}

void file_remove_leftovers(const char *file)
{
	file = follow_links(file);

	DIR *folder = opendir(folder_of(file));
	const char *ending = scratch_printf(".%s", short_name(file));
	const size_t start = strlen(CANDIDATE_PREFIX "XXXXXX");

	if (!folder)
		return;
	for (const struct dirent *entry; (entry = readdir(folder));)
		if (strncmp(entry->d_name, CANDIDATE_PREFIX, strlen(CANDIDATE_PREFIX)) == 0 &&
		    strlen(entry->d_name) > start && strcmp(entry->d_name + start, ending) == 0)
			remove_if_unlocked(dirfd(folder), entry->d_name);
	closedir(folder);
}

const char *file_marker(const char *file, const char *kind)
{
	file = follow_links(file);
	return scratch_printf("%s/.%s.mbctl-%s", folder_of(file), short_name(file), kind);
}

static bool cannot(const char *action, const char *file)
{
	return add_failure(EXIT_OTHER, "cannot %s %s: %s", action, file, strerror(errno));
}

static void copy_label(int fd, const char *file)
{
	static const char name[] = "security.selinux";
	char value[XATTR_SIZE_MAX];
	ssize_t size = getxattr(file, name, value, sizeof(value));

	if (size >= 0)
		fsetxattr(fd, name, value, (size_t)size, 0);
}

/*
 * An ACL brings the old mode with it, and whoever opened the candidate meanwhile could read it
 * later. So it is copied with nothing for the group class and others, and the mode comes
 * afterwards.
 */
static bool copy_acl(int fd, const char *file)
{
	static const char name[] = "system.posix_acl_access";
	struct {
		struct posix_acl_xattr_header header;
		struct posix_acl_xattr_entry
			entries[XATTR_SIZE_MAX / sizeof(struct posix_acl_xattr_entry) - 1];
	} acl;
	ssize_t size = getxattr(file, name, &acl, sizeof(acl));

	fremovexattr(fd, name); /* what the folder's default gave it */
	if (size < (ssize_t)sizeof(acl.header))
		return true;
	for (size_t i = 0; i < ((size_t)size - sizeof(acl.header)) / sizeof(*acl.entries); i++)
		if (le16toh(acl.entries[i].e_tag) & (ACL_MASK | ACL_OTHER))
			acl.entries[i].e_perm = 0;
	return fsetxattr(fd, name, &acl, (size_t)size, 0) == 0;
}

static bool copy_rights(int fd, const char *file, const struct stat *old, mode_t mode)
{
	copy_label(fd, file);
	return fchown(fd, old->st_uid, old->st_gid) == 0 && copy_acl(fd, file) &&
	       fchmod(fd, mode ? mode : old->st_mode & ALLPERMS) == 0;
}

/* The group's bits are also the mask of an ACL, so they cover whomever that names. */
static bool may_take(const char *file, const struct stat *old, struct readers readers)
{
	return !readers.has_secrets || readers.mode || !S_ISREG(old->st_mode) ||
	       !(old->st_mode & (S_IRGRP | S_IROTH)) ||
	       add_failure(
		       EXIT_DENIED,
		       "%s has mode %03o, so others could read the secrets in it; give --mode "
		       "600 to make it private, or --mode %03o if they are meant to (mode: in a "
		       "settings file)",
		       file, old->st_mode & ACCESSPERMS, old->st_mode & ACCESSPERMS);
}

bool file_may_take(const char *file, struct readers readers)
{
	struct stat old;

	return stat(file, &old) != 0 || may_take(file, &old, readers);
}

bool file_set_mode(const char *file, mode_t mode, bool *changed)
{
	struct stat old;

	if (!mode || (stat(file, &old) == 0 && (old.st_mode & ALLPERMS) == mode))
		return true;
	*changed = chmod(file, mode) == 0;
	return *changed || cannot("set the mode of", file);
}

static mode_t new_mode(struct readers readers)
{
	if (readers.mode || readers.has_secrets)
		return readers.mode ? readers.mode : S_IRUSR | S_IWUSR;

	mode_t mask = umask(0);

	umask(mask);
	return DEFFILEMODE & ~mask;
}

static bool create_beside(struct candidate *candidate, const char *file)
{
	const char *base = short_name(file);
	/* The dot keeps it out of `include *`, and some checks go by the extension. */
	char *name = scratch_printf("%s/" CANDIDATE_PREFIX "XXXXXX.%s",
				    folder_of(file_absolute(file)), base);
	int fd = mkostemps(name, (int)strlen(base) + 1, O_CLOEXEC);

	if (fd < 0)
		return cannot("make a file beside", file);
	flock(fd, LOCK_EX);
	/* Until it was locked, another mbctl could take it for a leftover. */
	if (access(name, F_OK) != 0 && errno == ENOENT) {
		close(fd);
		return create_beside(candidate, file);
	}
	*candidate = (struct candidate){ file, name, fd, candidates };
	candidates = candidate;
	return true;
}

static void forget(struct candidate *candidate)
{
	struct candidate *volatile *link = &candidates;

	while (*link != candidate)
		link = &(*link)->next;
	*link = candidate->next;
	close(candidate->fd);
	candidate->name = NULL;
}

bool candidate_write(struct candidate *candidate, const char *file, struct span text,
		     struct readers readers)
{
	struct stat old;

	file = follow_links(file);

	bool exists = stat(file, &old) == 0;

	if (exists && !S_ISREG(old.st_mode))
		return add_failure(EXIT_OTHER, "%s is not a regular file, so it cannot be replaced",
				   file);
	if ((exists && !may_take(file, &old, readers)) || !create_beside(candidate, file))
		return false;
	if (exists ? !copy_rights(candidate->fd, file, &old, readers.mode)
		   : fchmod(candidate->fd, new_mode(readers)) != 0)
		return cannot("keep the owner and mode of", file);
	return file_write_all(candidate->fd, text) || cannot("write beside", file);
}

bool candidate_install(struct candidate *candidate)
{
	if (fsync(candidate->fd) != 0 || rename(candidate->name, candidate->file) != 0)
		return cannot("replace", candidate->file);
	forget(candidate);
	return true;
}

void candidate_deinit(struct candidate *candidate)
{
	if (!candidate->name)
		return;
	unlink(candidate->name);
	forget(candidate);
}

void candidate_remove_all(void)
{
	for (const struct candidate *each = candidates; each; each = each->next)
		unlink(each->name);
}
