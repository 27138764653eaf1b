/* The three threads that serve one share. */
#pragma once

#include "client/mbshare/settings.h"

struct member;

struct member *member_start(const struct settings *settings, const char *share);
const char *member_name(const struct member *member);

/* Has it compare the daemon with etcd now. */
void member_check(struct member *member);

/* The first only tells the threads. A commit that is under way is seen through. */
void member_stop(struct member *member);
void member_free(struct member *member);
