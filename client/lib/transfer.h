/* Fills and empties the connection's transfer buffer, which holds what no one request could. */
#pragma once

#include "client/lib/client.h"

/* The most data to put into one request. */
size_t upload_piece_bytes(const mb_client *client);

mb_status upload(mb_client *client, struct span data);
mb_status download(mb_client *client, mb_file **result);
