/* The texts that GETCONFIG has made lately, within limits.config_cache_bytes. It suits any thread.
 */
#pragma once

#include "daemon/base/list.h"
#include "daemon/model/reference/resolve.h"

#include <pthread.h>

struct config_cache {
	pthread_mutex_t lock;
	void *by_question;     /* for tsearch */
	struct link by_use;    /* the least recent first */
	struct schema *schema; /* all its texts were made with these two */
	struct access *access;
	_Atomic uint64_t bytes, hits;
};

/* All that a text depends on. */
struct config_question {
	const struct resolver *resolver; /* the tree, and who asks */
	const struct access *access;
	const char *path;
	uint64_t options;
};

/* A text, and the keys that it was made from. */
struct config_answer {
	struct span text;
	bool has_secret;
	const struct key *excerpt;
	uint64_t excerpt_bytes;
};

void config_cache_init(struct config_cache *cache);
void config_cache_deinit(struct config_cache *cache);

/* A new reference to the text, which is SECURE if it holds a secret. NULL if it has to be made. */
struct value *config_cache_find(struct config_cache *cache, const struct config_question *question);
void config_cache_keep(struct config_cache *cache, const struct config_question *question,
		       const struct config_answer *answer);
