/* The connection to the daemon, made on first use, and requests on it. */
#pragma once

#include "client/mbctl/options.h"

#include <inttypes.h>
#include <metabase.h>

/* For a pointer to a result of the library. */
#define OWNED CLEANUP(release_result)

static inline void release_result(void *pointer)
{
	mb_free(*(void **)pointer);
}

void session_init(const struct invocation *invocation);
mb_client *session(void);
void session_close(void);

/* Instead of failing where no daemon answers. */
bool session_try_socket(void);

/* Has a private daemon answer from the file. */
void session_open_file(const char *file);

/* After the user has had the terminal. */
void session_show_progress(void);
const char *session_socket(void);
uint32_t session_timeout(void);

/* A NULL message stands for the daemon's sentence. */
_Noreturn void fail_status(mb_status status, const char *message);

static inline void check(mb_status status)
{
	if (status != MB_OK)
		fail_status(status, NULL);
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

/* These empty the request. `reply` may be NULL. */
mb_status request_try(struct request *request, mb_reply **reply);
mb_reply *request_send(struct request *request);
void request_batch(struct request *request, mb_batch *batch);

#define query(...) query_words(WORDS(__VA_ARGS__))
mb_reply *query_words(const char *const *words, size_t count);

/* The item that follows those already taken, or NULL. */
static inline const mb_reply *reply_next(const mb_reply *array, size_t *taken)
{
	return *taken < mb_reply_size(array) ? mb_reply_item(array, (*taken)++) : NULL;
}

#define REPLY_EACH(item, array) \
	for (const mb_reply *item, *item##_all = (array); item##_all; item##_all = NULL) \
		for (size_t item##_taken = 0; (item = reply_next(item##_all, &item##_taken));)

/* "" and 0 for an entry that the map lacks. */
const char *field_text(const mb_reply *map, const char *name);
uint64_t field_number(const mb_reply *map, const char *name);
