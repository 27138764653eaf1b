/* The daemon states its limit on a request in the reply to HELLO. */
#include "client/lib/upload.h"

#include "client/lib/call.h"

enum {
	MOST_PIECE_BYTES = 256 << 10,
	OTHER_WORDS_BYTES = 256,
};

size_t upload_piece_bytes(const mb_client *client)
{
	uint64_t limit = client->connection.request_bytes;

	return limit > OTHER_WORDS_BYTES && limit - OTHER_WORDS_BYTES < MOST_PIECE_BYTES
		       ? (size_t)limit - OTHER_WORDS_BYTES
		       : MOST_PIECE_BYTES;
}

mb_status upload(mb_client *client, struct span data)
{
	mb_status status = client_number(
		client, WORDS(TEXT("UPLOAD"), CHECK(data.data || !data.size, "data is NULL")),
		NULL);

	while (status == MB_OK && data.size > 0) {
		size_t piece = upload_piece_bytes(client);
		size_t size = data.size < piece ? data.size : piece;

		status = client_number(client, WORDS(TEXT("UPLOAD"), LIST(1, &data.data, &size)),
				       NULL);
		data.data += size;
		data.size -= size;
	}
	return status;
}
