/* Asks the kernel who a client is, and keeps each user's account. */
#include "daemon/server/net/peer.h"

#include "daemon/base/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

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

static void read_program(pid_t pid, char name[NAME_BYTES])
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/%d/comm", pid);

	int file = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t size = file < 0 ? 0 : read(file, name, NAME_BYTES - 1);

	name[size > 0 ? size - 1 : 0] = '\0';
	if (file >= 0)
		close(file);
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
	read_program(peer.pid, author->program);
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
