/* The connection to the daemon, made on first use, and requests on it. */
#pragma once

#include "client/common/replies.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/invocation.h"

#include <inttypes.h>
#include <metabase.h>

void session_init(const struct invocation *invocation);
mb_client *session(void);
void session_close(void);

/* Instead of failing where no daemon answers. */
bool session_try_socket(void);

/* Connects, however long that takes, for a command that goes on for ever. */
void session_wait_for_daemon(void);

/* Has a private daemon answer from the file or, for NULL, from an empty tree that can be changed.
 */
void session_open_file(const char *file);

/* After the user has had the terminal. */
void session_show_progress(void);
const char *session_socket(void);

/* What --timeout and --show say, or their defaults. */
uint32_t session_timeout(void);
uint64_t changes_to_show(void);

/* What --draft says, or NULL. */
const char *session_draft(void);
uint64_t session_trial_seconds(void); /* 0 without --for */

/* What --at says, as the daemon takes it, or NULL. */
const char *session_moment(void);

/* Adds a failure with the status's hint. A NULL message stands for the daemon's sentence. */
bool add_failed_call(mb_status status, const char *message);
#define fail_status(status, message) (add_failed_call(status, message), exit_failed())

static inline bool succeeded(mb_status status)
{
	if (status != MB_OK)
		add_failed_call(status, NULL);
	return status == MB_OK;
}

static inline void check(mb_status status)
{
	if (!succeeded(status))
		exit_failed();
}

static inline void check_decoded(mb_status status)
{
	if (status != MB_OK)
		fail_status(status, "cannot decode the daemon's reply");
}

/* The command whose keys get a did-you-mean when one is missing. */
void session_set_subject(const struct invocation *invocation);

/* All zeroes is an empty request. Its words are borrowed. */
struct request {
	struct buffer words;
};

#define WORDS(...) (const char *[]){ __VA_ARGS__ }, COUNT_OF(((const char *[]){ __VA_ARGS__ }))
#define request_add(request, ...) request_add_words(request, WORDS(__VA_ARGS__))
void request_add_words(struct request *request, const char *const *words, size_t count);

/* Adds `word`, and the option's value if it takes one, if the option was given. */
void request_add_option(struct request *request, const struct invocation *invocation,
			enum option option, const char *word);

/* These empty the request. The second exits if it fails, as does query(). */
mb_status request_try(struct request *request, mb_reply **reply);
mb_reply *request_send(struct request *request);

#define query(...) query_words(WORDS(__VA_ARGS__))
mb_reply *query_words(const char *const *words, size_t count);
