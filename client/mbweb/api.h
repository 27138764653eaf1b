/* What the page may ask: POST /api/NAME, with an object of arguments. page/api.js has the shapes.
 */
#pragma once

#include "client/mbweb/http.h"
#include "client/mbweb/query.h"

/* `query` has only its first two members set. */
void api_answer(struct query *query, const char *name, struct span body,
		struct http_response *response);
