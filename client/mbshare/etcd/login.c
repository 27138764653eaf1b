/* Keeps the token, which every member of etcd accepts, and decides when to ask for another. */
#include "client/mbshare/etcd/login.h"

#include "protocol/backoff.h"

#include <pthread.h>

enum {
	FIRST_PAUSE_MS = 500,
	LONGEST_PAUSE_MS = 30000,
	MOST_SILENCE_MS = 10000,
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static struct {
	struct login login;
	uint64_t count;
	int64_t silent_since_ms; /* 0 unless the last call with this token timed out */
	bool is_under_way;

	struct failure failure;
	struct backoff backoff;
	int64_t retry_ms;
} shared = { .login.token.secret = true,
	     .backoff = { .first_ms = FIRST_PAUSE_MS, .longest_ms = LONGEST_PAUSE_MS } };

static void set_login(struct login *login, uint64_t serial, struct span token)
{
	login->serial = serial;
	buffer_truncate(&login->token, 0);
	buffer_append(&login->token, token.data, token.size);
}

static void copy_failure(struct failure *copy, const struct failure *failure)
{
	failure_deinit(copy);
	copy->kind = failure->kind;
	buffer_append(&copy->text, failure->text.data, failure->text.size);
}

bool login_copy(struct login *copy)
{
	pthread_mutex_lock(&mutex);
	if (copy->serial != shared.login.serial)
		set_login(copy, shared.login.serial, buffer_span(&shared.login.token));
	pthread_mutex_unlock(&mutex);
	return copy->serial != 0;
}

enum login_claim login_claim(struct failure *failure)
{
	enum login_claim claim = LOGIN_YOURS;

	pthread_mutex_lock(&mutex);
	if (shared.login.serial) {
		claim = LOGIN_DONE;
	} else if (shared.is_under_way) {
		claim = LOGIN_UNDER_WAY;
	} else if (signed_clock_ms() < shared.retry_ms) {
		claim = LOGIN_FAILED;
		copy_failure(failure, &shared.failure);
	} else {
		shared.is_under_way = true;
	}
	pthread_mutex_unlock(&mutex);
	return claim;
}

void login_succeed(struct span token)
{
	pthread_mutex_lock(&mutex);
	set_login(&shared.login, ++shared.count, token);
	shared.silent_since_ms = 0;
	shared.is_under_way = false;
	backoff_reset(&shared.backoff);
	pthread_mutex_unlock(&mutex);
}

void login_fail(const struct failure *failure)
{
	pthread_mutex_lock(&mutex);
	copy_failure(&shared.failure, failure);
	shared.retry_ms = signed_clock_ms() + backoff_next(&shared.backoff);
	shared.is_under_way = false;
	pthread_mutex_unlock(&mutex);
}

void login_note_answer(const struct login *copy)
{
	pthread_mutex_lock(&mutex);
	if (copy->serial == shared.login.serial)
		shared.silent_since_ms = 0;
	pthread_mutex_unlock(&mutex);
}

/*
 * A restored etcd holds up every call whose token is from further on in its log. One that is
 * merely busy looks the same for a while, and more logins are the last thing that it needs.
 */
void login_note_silence(const struct login *copy)
{
	int64_t now = signed_clock_ms();

	pthread_mutex_lock(&mutex);
	if (copy->serial == shared.login.serial) {
		if (!shared.silent_since_ms)
			shared.silent_since_ms = now;
		if (now >= shared.silent_since_ms + MOST_SILENCE_MS)
			set_login(&shared.login, 0, span_of(""));
	}
	pthread_mutex_unlock(&mutex);
}

void login_note_refusal(const struct login *copy)
{
	pthread_mutex_lock(&mutex);
	if (copy->serial == shared.login.serial)
		set_login(&shared.login, 0, span_of(""));
	pthread_mutex_unlock(&mutex);
}
