/* Asks the kernel who a client is, and keeps each user's account. */
#include "daemon/server/net/peer.h"

#include "daemon/base/memory.h"
#include "protocol/text.h"

#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
	MOST_ANCESTORS = 32
};

static void read_groups(int socket, gid_t primary, struct credentials *credentials)
{
	socklen_t size = 0;

	if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &size) < 0 && errno != ERANGE)
		size = 0;
	credentials->groups = memory_new(size + sizeof(gid_t));
	credentials->groups[0] = primary;
	if (size > 0 &&
	    getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, credentials->groups + 1, &size) < 0)
		size = 0;
	credentials->group_count = 1 + size / sizeof(gid_t);
}

/* The start of one of a process's files, without its line end. Empty if it cannot be read. */
static void read_process_file(pid_t pid, const char *name, char *text, size_t room)
{
	char path[48];

	snprintf(path, sizeof(path), "/proc/%d/%s", pid, name);

	int file = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t size = file < 0 ? 0 : read(file, text, room - 1);

	text[size > 0 ? size - (text[size - 1] == '\n') : 0] = '\0';
	if (file >= 0)
		close(file);
}

/* The first number after the label, or else -1. */
static long status_number(const char *status, const char *label)
{
	const char *line = strstr(status, label);

	return line ? strtol(line + strlen(label), NULL, 10) : -1;
}

static bool descends_from(pid_t pid, uid_t user)
{
	char status[512];

	for (int i = 0; i < MOST_ANCESTORS && pid > 0; i++) {
		read_process_file(pid, "status", status, sizeof(status));
		if (status_number(status, "\nUid:") == (long)user)
			return true;
		pid = (pid_t)status_number(status, "\nPPid:");
	}
	return false;
}

/*
 * A login sets the audit id, which sudo and su leave alone. But a process that has none, such as a
 * service, may give itself any. So an ordinary user's counts only below a process of that login.
 */
static uid_t find_login(pid_t pid, const struct credentials *credentials)
{
	char text[16];
	uint64_t login = 0;

	read_process_file(pid, "loginuid", text, sizeof(text));
	if (!text_to_number(span_of(text), &login) || login >= (uid_t)-1 ||
	    login == credentials->user)
		return credentials->user;
	/* Root is above every service, so it proves nothing. */
	if (credentials->administrator || (login != 0 && descends_from(pid, (uid_t)login)))
		return (uid_t)login;
	return credentials->user;
}

bool peer_identify(int socket, struct credentials *credentials, struct author *author)
{
	struct ucred peer;
	socklen_t size = sizeof(peer);

	if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0)
		return false;
	credentials->user = author->uid = peer.uid;
	credentials->administrator = peer.uid == 0 || peer.uid == geteuid();
	read_groups(socket, peer.gid, credentials);
	author->pid = (uint32_t)peer.pid;
	read_process_file(peer.pid, "comm", author->program, NAME_BYTES);
	credentials->login = find_login(peer.pid, credentials);
	return true;
}

void user_name(uid_t user, char name[NAME_BYTES])
{
	struct passwd entry, *found = NULL;
	char storage[4096];

	getpwuid_r(user, &entry, storage, sizeof(storage), &found);
	if (found)
		snprintf(name, NAME_BYTES, "%s", found->pw_name);
	else
		snprintf(name, NAME_BYTES, "%u", user);
}

struct account *account_enter(struct link *accounts, uid_t user)
{
	struct account *account = NULL;

	LIST_EACH (link, accounts)
		if (CONTAINER_OF(link, struct account, link)->user == user)
			account = CONTAINER_OF(link, struct account, link);
	if (!account) {
		account = NEW(struct account);
		account->user = user;
		list_append(accounts, &account->link);
	}
	account->clients++;
	return account;
}

void account_leave(struct account *account)
{
	if (--account->clients > 0)
		return;
	list_remove(&account->link);
	free(account);
}
