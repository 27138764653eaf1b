/* The request parser must find the same requests whether bytes come at once or one by one. */
#include "protocol/request.h"
#include "protocol/resp.h"

#include <stdint.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

enum {
	MOST_BYTES = 1024
};

/* Writes each request out again, and then how the parsing ended. */
static void transcribe(struct span input, size_t step, struct buffer *out)
{
	CLEANUP(request_deinit) struct request request = { 0 };
	enum request_state state = REQUEST_INCOMPLETE;
	size_t arrived = 0, consumed = 0;

	while (state == REQUEST_READY || (state == REQUEST_INCOMPLETE && arrived < input.size)) {
		if (state == REQUEST_INCOMPLETE)
			arrived = arrived + step < input.size ? arrived + step : input.size;

		/* An exact copy, which also moves, so that any stray read is seen. */
		size_t size = arrived - consumed;
		char *copy = malloc(size ? size : 1);

		memcpy(copy, input.data + consumed, size);
		state = request_parse(&request, (struct span){ copy, size }, MOST_BYTES);
		if (state == REQUEST_READY) {
			if (request.size == 0 || request.size > size || request.size > MOST_BYTES)
				abort();
			resp_array(out, request_count(&request));
			for (size_t i = 0; i < request_count(&request); i++)
				resp_bulk(out, request_words(&request)[i]);
			consumed += request.size;
			request_reset(&request);
		}
		free(copy);
	}
	resp_number(out, state);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	CLEANUP(buffer_deinit) struct buffer whole = { 0 };
	CLEANUP(buffer_deinit) struct buffer piecemeal = { 0 };
	struct span input = { (const char *)data, size };

	transcribe(input, size, &whole);
	transcribe(input, 1 + size / 256, &piecemeal);
	if (!span_equal(buffer_span(&whole), buffer_span(&piecemeal)))
		abort();
	return 0;
}
