/* Who is at the other end of a connection, and what that user is making the daemon hold. */
#pragma once

#include "daemon/base/list.h"
#include "daemon/model/change/access.h"
#include "daemon/model/change/transaction.h"

struct account {
	struct link link;
	uid_t user;
	char name[NAME_BYTES]; /* empty until it has been looked up */
	uint64_t clients, handles, bytes;
};

/* The credentials are the kernel's word; the program's name is only what it calls itself. */
bool peer_identify(int socket, struct credentials *credentials, struct author *author);

/* May block on a directory service, so it is not for the loop. */
void user_name(uid_t user, char name[NAME_BYTES]);

/* Counts a client in or out. An account lasts as long as it has one. */
struct account *account_enter(struct link *accounts, uid_t user);
void account_leave(struct account *account);
