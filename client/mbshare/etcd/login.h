/*
 * The one login that all threads of the process share. Checking a password costs etcd a tenth of a
 * second of CPU, so a fleet that logs in more often than it must keeps itself out.
 */
#pragma once

#include "client/mbshare/etcd/failures.h"

/* A thread's copy. */
struct login {
	uint64_t serial;     /* 0 if there is none */
	struct buffer token; /* empty if etcd asks for no login */
};

/* Brings the copy up to date. False if nobody is logged in. */
bool login_copy(struct login *copy);

enum login_claim {
	LOGIN_DONE,	 /* by another thread */
	LOGIN_UNDER_WAY, /* likewise */
	LOGIN_FAILED,	 /* too recently to try again; `failure` says how */
	LOGIN_YOURS,	 /* the caller logs in, and then calls one of the next two */
};

enum login_claim login_claim(struct failure *failure);
void login_succeed(struct span token);
void login_fail(const struct failure *failure);

/* What came of a call that was made with that copy. */
void login_note_answer(const struct login *copy);
void login_note_silence(const struct login *copy);
void login_note_refusal(const struct login *copy);
