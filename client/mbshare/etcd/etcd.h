/*
 * A blocking client for the part of etcd's gRPC interface that the agent needs: transactions and
 * watches. It tries each endpoint in turn, logs in as often as it has to, and says what is known
 * about a write that got no answer. A client belongs to one thread.
 */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>

/* Borrowed for the life of each client. What is not set is NULL. */
struct etcd_settings {
	const char *const *endpoints; /* "https://etcd1:2379" */
	size_t endpoint_count;
	const char *ca_file, *certificate_file, *key_file;
	const char *user, *password;
};

struct etcd;

/* Once, before any thread starts. */
void etcd_global_init(void);
struct etcd *etcd_new(const struct etcd_settings *settings);
void etcd_free(struct etcd *etcd);

/* Why the last call failed, and what an operator should do about it. One printable line. */
const char *etcd_error(const struct etcd *etcd);

/*
 * Safe on any thread. The first makes the watch under way, if any, fail at once, and the next one
 * begin at the next endpoint. The second does that to every call, now and later.
 */
void etcd_interrupt(struct etcd *etcd);
void etcd_shut_down(struct etcd *etcd);

/* Safe on any thread: whether a part of a reply has come within the last two seconds. */
bool etcd_is_receiving(const struct etcd *etcd);

/* Has `tick` called at least once a second during a call. It must not use the same client. */
void etcd_set_tick(struct etcd *etcd, void (*tick)(void *context), void *context);

enum etcd_test {
	ETCD_VALUE_IS,
	ETCD_IS_ABSENT,
	ETCD_IS_PRESENT,
};

struct etcd_compare {
	enum etcd_test test;
	struct span key, value;
};

enum etcd_verb {
	ETCD_GET,
	ETCD_PUT,
	ETCD_DELETE,
};

/* With an `end`, GET and DELETE take the keys from `key` up to, but not including, that one. */
struct etcd_operation {
	struct span key, end, value;
	enum etcd_verb verb;
	uint32_t limit; /* of a GET; 0 for none */
	int64_t lease;	/* of a PUT, whose key etcd deletes when that expires; 0 for none */
};

struct etcd_transaction {
	const struct etcd_compare *compares;
	const struct etcd_operation *success, *failure;
	size_t compare_count, success_count, failure_count;
	int64_t lease_seconds; /* if not 0, it asks for a lease of that length, and for nothing else
				*/
};

struct etcd_pair {
	struct span key, value;
	int64_t lease;
};

/* What one operation gave. Only a GET has pairs, which are in the order of their keys. */
struct etcd_range {
	const struct etcd_pair *pairs;
	size_t count;
	bool has_more;
};

/* All zeroes is an empty answer. */
struct etcd_answer {
	bool succeeded;	 /* the compares held */
	bool was_resent; /* an earlier attempt got no answer, and may be why they did not */
	const struct etcd_range *ranges; /* one for each operation of the branch that ran */
	size_t count;
	int64_t lease; /* if one was asked for */
	void *owner;
};

void etcd_answer_deinit(struct etcd_answer *answer);

enum etcd_result {
	ETCD_ANSWERED,
	ETCD_UNREACHABLE, /* no member could take it, and nothing was written */
	ETCD_REFUSED,	  /* for its rights, size or quota, and nothing was written */
	ETCD_UNKNOWN,	  /* it writes, and may yet be applied */
};

/*
 * Reads are linearizable. After an attempt without an answer, the same bytes go to the next member
 * until the time is up, so a transaction must be harmless when it is applied twice. Time in
 * which bytes are moving, or etcd is checking the password, is not counted.
 *
 * etcd may apply a write and still say that its quota is full. That gives ETCD_REFUSED only if the
 * transaction puts a key that it compares, and a read then finds the key as it was. So a compared
 * value must never come back once it has been replaced.
 */
enum etcd_result etcd_transact(struct etcd *etcd, const struct etcd_transaction *transaction,
			       uint32_t timeout_ms, struct etcd_answer *answer);

/* What one message of a watch told. The first, with nothing in it, says that the watch is on. */
struct etcd_events {
	const struct etcd_pair *puts;
	size_t put_count, delete_count;
};

/*
 * Returns only when the watch has failed. It starts at the present, and may lose events. `told`
 * must not start a call on the same client.
 */
void etcd_watch(struct etcd *etcd, struct span key, struct span end,
		void (*told)(void *context, const struct etcd_events *events), void *context);
