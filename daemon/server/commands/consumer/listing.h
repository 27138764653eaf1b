/* Consumers as the status, the list and a host's report show them. */
#pragma once

#include "daemon/server/call.h"
#include "daemon/server/consumer.h"

/* It borrows its texts, which for another host's consumer may hold any bytes. */
struct consumer_row {
	struct span name, path, user, program, message;
	uint64_t pid, state, first, last;
	bool is_gone, has_secrets, reads_below;
};

struct consumer_row consumer_row(const struct consumer *consumer);

/* Whether it follows the path, a key below it or a subtree around it, and the caller may know. */
bool consumer_row_is_about(const struct call *call, const struct consumer_row *row,
			   const char *path);

/* Takes out a message that may quote a secret which the caller may not see. `local` may be NULL. */
void consumer_row_withhold(const struct call *call, struct consumer_row *row,
			   const struct consumer *local);

void consumer_row_render(struct call *call, const struct consumer_row *row);

/* An array of this host's consumers that are about the path. */
void consumers_render(struct call *call, const char *path);

/* Appends a sentence on its failure, with no more than that much of its own message. */
void consumer_row_explain(const struct consumer_row *row, size_t most_bytes, struct buffer *out);

/* Whether the share and the subtree have keys in common that the caller may read. */
bool share_is_about(const struct call *call, const struct share *share, const char *path);
