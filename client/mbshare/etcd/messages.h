/* Requests as gRPC frames, and replies as etcd.h gives them. No reply is trusted. */
#pragma once

#include "client/mbshare/etcd/etcd.h"
#include "protocol/buffer.h"
#include <stdint.h>

/* gRPC's framing: each message is a zero byte, a four-byte big-endian size and that many bytes. */
enum {
	FRAME_MOST_BYTES = 64 << 20
};

/* Appends a frame, and returns the room for its message. */
uint8_t *frame_append(struct buffer *out, size_t size);

struct frame_reader {
	/* Gets each whole message, and returns whether to go on. */
	bool (*take)(void *context, struct span message);
	void *context;
	struct buffer pending;
	const char *fault; /* what was wrong with the framing, or NULL */
};

/* The bytes may end anywhere. False after a fault, or when `take` has had enough. */
bool frame_reader_feed(struct frame_reader *reader, struct span bytes);
void frame_reader_deinit(struct frame_reader *reader);

enum {
	/* For one message. Many tiny fields take far more memory than bytes on the wire. */
	DECODING_MOST_BYTES = 192 << 20,
	TOKEN_MOST_BYTES = 8192,
};

void transaction_encode(const struct etcd_transaction *transaction, struct buffer *frame);
void watch_encode(struct span key, struct span end, struct buffer *frame);
void login_encode(const char *user, const char *password, struct buffer *frame);

/* False unless there is one fitting result for each operation of the branch that ran. */
bool transaction_decode(struct span message, const struct etcd_transaction *transaction,
			struct etcd_answer *answer);

/* False unless the token is fit for a header. */
bool login_decode(struct span message, struct buffer *token);

struct watch_reply {
	bool created, canceled;
	struct span cancel_reason;
	struct etcd_events events;
	void *owner;
};

bool watch_decode(struct span message, struct watch_reply *reply);
void watch_reply_deinit(struct watch_reply *reply);
