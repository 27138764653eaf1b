/* One client: its bytes in and out, and the request that it is at. */
#pragma once

#include "daemon/server/call.h"
#include "daemon/server/peer.h"
#include "daemon/server/server.h"
#include "protocol/request.h"

enum connection_state {
	CONNECTION_OPEN,
	CONNECTION_CLOSING, /* its last reply is on the way, and what it sends is dropped */
	CONNECTION_CLOSED,  /* kept only until its call returns */
};

struct connection {
	struct server *server;
	struct link link, ready;
	enum connection_state state;
	int socket, interest;
	bool input_ended, input_paused;
	bool attach_counters; /* to the next byte that is sent */
	uv_poll_t poll;
	uv_timer_t wait, hold; /* the call's time-out; the first handle to expire */
	unsigned references;

	struct credentials peer;
	struct author author;
	struct account *account; /* NULL if it was refused */
	uint64_t id;

	struct buffer input, output;
	size_t consumed, sent;
	struct request request;
	struct call call;

	struct link handles;
	size_t handle_count;
	uint64_t last_handle;
	uint64_t timeout_ms;
	char *message;
	struct buffer transfer;
	size_t downloaded;
	struct multi *multi; /* from MULTI until EXEC or DISCARD */
	bool watch_refused;  /* and so its next MULTI must not commit */
};

/* Takes the socket. */
void connection_open(struct server *server, int socket);

/* Its handles die at once; its memory goes once a call that is under way has returned. */
void connection_close(struct connection *connection);
void connection_unref(struct connection *connection);

/* Closes it after the replies so far. */
void connection_close_after_replies(struct connection *connection);

/* Has the next turn run its requests and send its replies. */
void connection_wake(struct connection *connection);
void connection_serve(struct connection *connection);

/* The bytes of the request that its call is at. Ending it wipes them, and readies the next. */
struct span connection_request(const struct connection *connection);
void connection_end_request(struct connection *connection);

/* Like buffer_deinit, but off the loop for a large one. */
void connection_discard(struct connection *connection, struct buffer *buffer);

/* For a stop: what it has sent is answered, and it can send no more. */
void connection_wind_down(struct connection *connection);

/* Charges `bytes` to another user's quota, or refuses. connection_refund gives them back. */
bool connection_charge(struct connection *connection, uint64_t bytes, struct error *error);
void connection_refund(struct connection *connection, uint64_t bytes);
void connection_clear_transfer(struct connection *connection);
