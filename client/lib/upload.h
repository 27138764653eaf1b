/* Fills the connection's transfer buffer, in pieces that the daemon's limit on a request allows. */
#pragma once

#include "client/lib/client.h"

/* The most data to put into one request. */
size_t upload_piece_bytes(const mb_client *client);

mb_status upload(mb_client *client, struct span data);
