/*
 * git, editors, cp and tar give files any mode, so it is the folder that keeps others out: it has
 * mode 700, and gets that back whenever something changes it.
 *
 * If the socket is inside, others have to pass through, and could open any file whose name they
 * know. Then a default ACL makes new files private whatever the umask, each entry that arrives with
 * a wider mode loses it, and the folder is shut while an entry cannot be made private.
 */
#include "daemon/server/folder_privacy.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/store/disk/files.h"

#include <dirent.h>
#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/xattr.h>
#include <unistd.h>

/* The folder is also checked this often, since events can be lost and it can be replaced. */
static const uint64_t poll_ms = 5000;
static const mode_t beyond_owner = S_IRWXG | S_IRWXO, passage = S_IXGRP | S_IXOTH;

static void find_way_to_socket(struct folder_privacy *privacy, int socket)
{
	struct sockaddr_un address = { 0 };
	socklen_t size = sizeof(address);
	char name[sizeof(address.sun_path) + 1];

	getsockname(socket, (struct sockaddr *)&address, &size);
	snprintf(name, sizeof(name), "%.*s", (int)sizeof(address.sun_path), address.sun_path);

	CLEANUP(memory_release) char *folder = realpath(privacy->folder, NULL);
	CLEANUP(memory_release) char *path = realpath(name, NULL);
	const char *rest = path;

	if (folder && path && take_word(&rest, folder) && take_word(&rest, "/"))
		snprintf(privacy->way_to_socket, sizeof(privacy->way_to_socket), "%.*s",
			 (int)strcspn(rest, "/"), rest);
}

static struct posix_acl_xattr_entry acl_entry(uint16_t tag, uint16_t rights, uint32_t id)
{
	return (struct posix_acl_xattr_entry){ htole16(tag), htole16(rights), htole32(id) };
}

/* The daemon has an entry of its own, or it could not read what root creates. */
static void make_new_files_private(int folder)
{
	static const char name[] = "system.posix_acl_default";
	const uint32_t nobody = (uint32_t)ACL_UNDEFINED_ID;
	struct {
		uint32_t version;
		struct posix_acl_xattr_entry entries[5];
	} present, acl = { htole32(POSIX_ACL_XATTR_VERSION),
			   { acl_entry(ACL_USER_OBJ, ACL_READ | ACL_WRITE | ACL_EXECUTE, nobody),
			     acl_entry(ACL_USER, ACL_READ | ACL_EXECUTE, geteuid()),
			     acl_entry(ACL_GROUP_OBJ, 0, nobody),
			     acl_entry(ACL_MASK, ACL_READ | ACL_EXECUTE, nobody),
			     acl_entry(ACL_OTHER, 0, nobody) } };

	/* Setting it again would raise an event, and so loop for ever. */
	if (fgetxattr(folder, name, &present, sizeof(present)) != sizeof(present) ||
	    memcmp(&present, &acl, sizeof(acl)) != 0)
		fsetxattr(folder, name, &acl, sizeof(acl), 0);
}

/* Where only another user can change the mode, root's group and the daemon's own are let be. */
static bool admits_others(const struct stat *status)
{
	return (status->st_mode & S_IRWXO) ||
	       ((status->st_mode & S_IRWXG) && status->st_gid != 0 && status->st_gid != getegid());
}

static bool refuse_open(const char *path, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer quoted = { 0 };

	text_append_shell_word(&quoted, path);
	return error_set(error, STATUS_ACCESS_DENIED,
			 "other users could get past the access rules through %s, whose mode the "
			 "daemon may not change; mend it with: sudo chmod go= %s",
			 path, buffer_string(&quoted));
}

static bool make_entries_private(const struct folder_privacy *privacy, DIR *folder,
				 struct error *error)
{
	bool all_are = true;
	struct stat status;

	for (const struct dirent *entry; (entry = readdir(folder));) {
		const char *name = entry->d_name;

		if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0 ||
		    strcmp(name, privacy->way_to_socket) == 0 ||
		    fstatat(dirfd(folder), name, &status, AT_SYMLINK_NOFOLLOW) < 0 ||
		    S_ISLNK(status.st_mode) || S_ISSOCK(status.st_mode) ||
		    !(status.st_mode & beyond_owner))
			continue;
		if (fchmodat(dirfd(folder), name, status.st_mode & ALLPERMS & ~beyond_owner, 0) <
			    0 &&
		    errno != ENOENT && admits_others(&status))
			all_are = refuse_open(
				folder_file(&(struct directory){ .path = privacy->folder }, "%s",
					    name)
					.text,
				error);
	}
	return all_are;
}

static bool set_folder_mode(const struct folder_privacy *privacy, int folder, mode_t for_others,
			    struct error *error)
{
	struct stat status;

	if (fstat(folder, &status) < 0)
		return disk_did(-errno, "examine", privacy->folder, error);

	mode_t mode = (status.st_mode & ALLPERMS & ~beyond_owner) | for_others;

	if (mode == (status.st_mode & ALLPERMS) || fchmod(folder, mode) == 0)
		return true;
	/* It is someone else's, and its group is what lets the daemon in. */
	return !(status.st_mode & S_IRWXO & ~for_others) || refuse_open(privacy->folder, error);
}

static void close_folder(DIR **folder)
{
	if (*folder)
		closedir(*folder);
}

/* A folder that is missing is not this file's to report. */
static bool keep_private(struct folder_privacy *privacy, struct error *error)
{
	if (!privacy->has_rules && !privacy->is_passable)
		return true;

	CLEANUP(close_folder) DIR *folder = opendir(privacy->folder);
	bool lets_pass = privacy->has_rules && *privacy->way_to_socket;
	struct stat status;

	if (!folder)
		return true;
	if (fstat(dirfd(folder), &status) == 0 && (status.st_mode & S_ISVTX))
		return error_set(
			error, STATUS_ACCESS_DENIED,
			"%s is a folder for all users, like /tmp, so they could get past the "
			"access rules; give the daemon a folder of its own",
			privacy->folder);
	if (lets_pass)
		make_new_files_private(dirfd(folder));

	bool is_safe = !lets_pass || make_entries_private(privacy, folder, error);

	privacy->is_passable = lets_pass && is_safe;
	return set_folder_mode(privacy, dirfd(folder), privacy->is_passable ? passage : 0, error) &&
	       (is_safe || error_prefix(error, "the socket is closed to other users, because "));
}

static void run_job(struct job *job)
{
	struct folder_privacy *privacy = CONTAINER_OF(job, struct folder_privacy, job);
	struct error error = { 0 };

	if (!keep_private(privacy, &error) && strcmp(error.text, privacy->failure.text) != 0)
		log_event(EVENT_CONFIG_WARNING, "%s", error.text);
	privacy->failure = error;
}

static void end_job(struct job *job)
{
	CONTAINER_OF(job, struct folder_privacy, job)->is_busy = false;
}

static void on_event(uv_fs_event_t *events, const char *name, int kinds, int status)
{
	(void)name, (void)kinds, (void)status;
	CONTAINER_OF(events, struct folder_privacy, events)->is_due = true;
}

static void on_timer(uv_timer_t *timer)
{
	struct folder_privacy *privacy = CONTAINER_OF(timer, struct folder_privacy, timer);

	uv_fs_event_stop(&privacy->events);
	uv_fs_event_start(&privacy->events, on_event, privacy->folder, 0);
	privacy->is_due = true;
}

static void watch_if(struct folder_privacy *privacy, bool has_rules)
{
	if (has_rules) {
		uv_timer_start(&privacy->timer, on_timer, 0, poll_ms);
	} else {
		uv_timer_stop(&privacy->timer);
		uv_fs_event_stop(&privacy->events);
	}
}

void folder_privacy_turn(struct folder_privacy *privacy)
{
	struct state *state = privacy->state;

	if (!state || privacy->is_busy || state->stopping)
		return;
	if (privacy->has_rules != access_has_rules(state->config.access)) {
		privacy->has_rules = !privacy->has_rules;
		privacy->is_due = true;
		watch_if(privacy, privacy->has_rules);
	}
	if (!privacy->is_due)
		return;
	privacy->is_due = false;
	privacy->is_busy = true;
	worker_submit(&state->workers[WORKER_QUERIES], &privacy->job);
}

bool folder_privacy_init(struct folder_privacy *privacy, const struct config *config, int socket,
			 struct error *error)
{
	*privacy = (struct folder_privacy){ .folder = config->dir,
					    .has_rules = access_has_rules(config->access),
					    .job = { .run = run_job, .done = end_job } };
	find_way_to_socket(privacy, socket);
	return keep_private(privacy, error);
}

void folder_privacy_start(struct folder_privacy *privacy, struct state *state)
{
	privacy->state = state;
	uv_fs_event_init(state->loop, &privacy->events);
	uv_timer_init(state->loop, &privacy->timer);
	watch_if(privacy, privacy->has_rules);
}

void folder_privacy_end(struct folder_privacy *privacy)
{
	struct error error;

	privacy->has_rules = false;
	keep_private(privacy, &error);
}
