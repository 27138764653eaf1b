/* What `exec --restart` and `render --watch` share: following, checking, going back, reporting. */
#pragma once

#include "client/mbctl/programs/view.h"
#include "protocol/backoff.h"

#define NEVER UINT64_MAX

/* Settings that the program has been given. */
struct settings {
	struct buffer content; /* its variables, or the texts of its files */
	struct buffer secrets;
	char *version;	      /* as the daemon knows them, or NULL */
	uint64_t number;      /* of the change that the version ends with */
	uint64_t read_number; /* of the state from which they were read */
	bool has_passed;      /* a check */
	bool is_draft;	      /* they are a rollout's, and not in the tree */
};

/* Settings that made the program fail, and are still those of the tree. */
struct rejection {
	char *message; /* NULL if there are none */
	char *version;
	struct buffer content;
};

/* The caller fills in the first group, and calls consumer_init. */
struct consumer {
	struct view_request *source;
	const char *name;
	const char *health; /* a command, or NULL */
	uint32_t timeout_ms;
	bool is_process; /* which may exit, so that mere survival is a check */

	char *path; /* that it follows: the source's, or the nearest above. NULL at first */
	bool has_secrets;
	mb_settings *latest;
	bool has_news;	   /* `latest` has not been acted on */
	bool is_cut_off;   /* the last request for it failed */
	bool is_stranded;  /* it has given up a draft, for lack of a daemon */
	uint64_t heard_ms; /* when a request last went well */
	uint64_t due_ms;   /* of the next reading */
	struct backoff reconnect, retry;

	/* Proven ones, later ones that have only passed, and last those that are in use. */
	struct settings kept[3];
	size_t count;

	bool is_watching, is_passing; /* of those in use */
	uint64_t since_ms;	      /* that they have been in use, or else passing */
	uint64_t check_ms;	      /* when the next check is due */
	struct backoff pace;

	char *obstacle; /* to using the latest settings at all, or NULL */
	struct rejection rejection;
	char *illness;	/* with those in use, if there are none to go back to; or NULL */
	char *reported; /* all of the last report, or NULL if another is owed */
	char *noticed;	/* the failure that the user was last told of, or NULL */
};

void consumer_init(struct consumer *consumer);

/* Readable when consumer_ask is worth calling, unless it is -1. */
int consumer_fd(struct consumer *consumer);
/* How long to wait at most, or -1. It reads nothing before `not_before_ms`. */
int consumer_wait_ms(struct consumer *consumer, uint64_t not_before_ms);
/*
 * To ask is to repeat the last report, and that is how the daemon ends a bake. So this makes a
 * check due first, if the descriptor is readable while the program runs on a draft.
 */
bool consumer_must_check_first(struct consumer *consumer, int fd);
/* Asks the daemon for news, which makes a reading due. */
void consumer_ask(struct consumer *consumer);
bool consumer_is_due(const struct consumer *consumer);

/* As view_read, and follows the key that was read. */
bool consumer_read(struct consumer *consumer, struct view *view);
/* True if that is new, and now the one to use. What has been rejected is not new. */
bool consumer_take(struct consumer *consumer, struct span content, const struct view *view);
/* Ends a reading. If that has failed, it takes the failure, and has it tried again. */
void consumer_end_reading(struct consumer *consumer);

static inline struct settings *consumer_settings(struct consumer *consumer)
{
	return &consumer->kept[consumer->count - 1];
}

/* For a message: the change, or the draft, that the view was read for. In scratch memory. */
const char *consumer_occasion(const struct consumer *consumer, const struct view *view);

/* Of all the settings that it has, in scratch memory. */
const struct secret *consumer_secrets(const struct consumer *consumer);

/* The program has been given the settings to use. */
void consumer_begin_watching(struct consumer *consumer);
/* Runs the check if it is due, with that environment or with ours. False if the program fails. */
bool consumer_check(struct consumer *consumer, char **environment);

static inline bool consumer_can_go_back(const struct consumer *consumer)
{
	return consumer->count > 1;
}

/* Whether it uses a rollout's settings, and has others to go back to. */
bool consumer_can_give_up_draft(struct consumer *consumer);

/* Takes the failure of the settings in use. True if earlier ones are now those to use. */
bool consumer_go_back(struct consumer *consumer);

/* For a rejection by an earlier run. `version` may be NULL. */
void consumer_reject(struct consumer *consumer, struct span content, const char *version,
		     const char *message);
/* Lets the rejected settings be tried again. */
void consumer_forgive(struct consumer *consumer);

/* Tells the daemon how it fares, and the user too. True if that was news. */
bool consumer_report(struct consumer *consumer);
const char *consumer_failure(const struct consumer *consumer); /* or NULL */
