/* Consumers: clients that follow a key, and say how they fare. A restart forgets them. */
#pragma once

#include "daemon/model/change/snapshot.h"
#include "daemon/server/commit/feed.h"
#include "daemon/server/net/session.h"

enum {
	CONSUMER_SILENT_MS = 30000,
	CONSUMER_LINGER_MS = 60000,
};

/* A host's report stores these numbers. A consumer itself says one of the first three. */
enum consumer_state {
	CONSUMER_WELL,
	CONSUMER_CHECKING,
	CONSUMER_FAILED,
	CONSUMER_BEHIND,
	CONSUMER_SILENT,
	CONSUMER_STATES,
};

/* Stands for settings. A consumer quotes it, and so tells a restarted daemon all that it needs. */
struct settings_version {
	uint64_t hash;	/* 0 for none */
	uint64_t first; /* the earliest change that a failure may be due to, or 0 if unknown */
	uint64_t last;	/* the latest, or else the change number when they were given */
};

struct consumers {
	struct state *state;
	struct feed *feed;
	struct expiry *expiry;
	struct stored_list *trials; /* that `is_on_trial` was last compared with */
	struct link all, gone;
	size_t gone_count;
	uint64_t arrivals; /* counts those that have come */
};

/* How a rollout hears of a consumer. Neither function may end one. */
struct consumer_observer {
	void (*reported)(struct consumer_observer *observer);
	/* Its connection follows something else now, or for NULL nothing. */
	void (*succeeded)(struct consumer_observer *observer, struct consumer *successor);
};

struct consumer {
	struct consumers *table;
	struct link link, as_gone;
	struct session *session; /* NULL once it is gone, and is only remembered for its failure */
	struct author author;

	/* What it follows. */
	char *path, *name;
	char *key;	  /* `path`, or a key below that it would rather have; NULL after REPORT */
	bool reads_below; /* the keys below `path` count */
	bool is_bare;	  /* it reads its settings by itself */
	bool is_typed;	  /* it gets them in that form of GETCONFIG */
	bool has_secrets; /* as far as the daemon can tell, so that its message may quote one */

	/* It waits in the feed whatever the client does, and once woken says since when to look. */
	struct watcher watcher;
	struct settings_version offered; /* the latest */
	bool is_unreadable;		 /* and `offered` stands for that error */
	bool is_on_trial;		 /* as it was last told */
	bool is_examining;		 /* a worker is finding out whether `offered` still holds */
	bool is_waiting, is_interrupted; /* in FOLLOW */

	/* What it has said. */
	uint64_t taken_hash;
	struct settings_version about;
	enum consumer_state said;
	struct last_result last;
	uint64_t heard_ms;
	uint64_t settled; /* see consumer_settled */

	/* Its part in a rollout. */
	struct consumer_observer *observer; /* or NULL */
	uint64_t draft;			    /* the id of the one that it sees applied, or 0 */
	bool has_new_view;		    /* that has changed since its settings were looked at */
	bool has_had_draft; /* until it has other settings: a failure is then no trial's */
	uint64_t ask_ms;    /* when its wait ends, for it to report again; or 0 */
};

#define EACH_CONSUMER(each, table) \
	for (struct consumer *each = CONTAINER_OF((table)->all.next, struct consumer, link); \
	     &each->link != &(table)->all; \
	     each = CONTAINER_OF(each->link.next, struct consumer, link))

void consumers_init(struct consumers *table, struct state *state, struct feed *feed);
void consumers_deinit(struct consumers *table);

/* Forgets those that have been gone for long enough. */
void consumers_turn(struct consumers *table);

/* Wakes those whose settings are no longer on trial. */
void consumers_follow_trials(struct consumers *table);

/* Makes the session a consumer, instead of what it was. It inherits a predecessor's failure. */
struct consumer *consumer_new(struct consumers *table, struct session *session, const char *path,
			      const char *name);

/* These take NULL. After the first, one that has failed stays on the list for a while. */
void consumer_disconnect(struct consumer *consumer);
void consumer_free(struct consumer *consumer);

/* Ends its wait, since its client has more to say. */
void consumer_interrupt(struct consumer *consumer);

/* From now on it sees the tree with that draft applied, or for 0 as it is. */
void consumer_show(struct consumer *consumer, uint64_t draft);

/* For a worker: a copy of `now` with a consumer's draft applied, unless that is in conflict. */
struct snapshot consumer_view(uint64_t draft, const struct snapshot *now,
			      const struct keyring *keyring);

/* Whether what it has said is about the last settings that were found for it, in its view. */
bool consumer_is_current(const struct consumer *consumer);

/* Notes how it fares. `failure` is NULL unless the state is FAILED, which ends the trials that
 * may be to blame. */
void consumer_report(struct consumer *consumer, enum consumer_state state, const char *failure);

/* Whether any of its settings are. */
bool consumer_is_on_trial(const struct consumer *consumer);

/* Whether a change near its key has come since consumer_watch. */
static inline bool consumer_is_woken(const struct consumer *consumer)
{
	return consumer->key && !consumer->watcher.entries;
}

void consumer_watch(struct consumer *consumer);

/* The change up to which it has tried all settings, with whatever result. */
uint64_t consumer_settled(const struct consumer *consumer);

enum consumer_state consumer_state(const struct consumer *consumer);
const char *consumer_state_name(enum consumer_state state);
