/* Moves data in pieces. The daemon's reply to HELLO says how large a request may be. */
#include "client/lib/transfer.h"

#include "client/lib/call.h"
#include "client/lib/result.h"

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

static mb_status download_piece(mb_client *client, struct buffer *contents)
{
	struct reply *reply;
	mb_status status = client_request(client, WORDS(TEXT("DOWNLOAD")), &reply);

	if (status != MB_OK)
		return status;
	if (reply->type != REPLY_STRING)
		status = connection_decoded(&client->connection, MB_PROTOCOL_ERROR);
	else if (contents->size + reply->size > REPLY_MOST_BYTES)
		status = connection_fail(&client->connection, MB_LIMIT_EXCEEDED,
					 "the file is over 1 GiB");
	else
		buffer_append(contents, reply->string, reply->size);
	mb_free(reply);
	return contents->failed ? connection_fail_memory(&client->connection) : status;
}

mb_status download(mb_client *client, mb_file **result)
{
	CLEANUP(buffer_deinit) struct buffer contents = { 0 };
	size_t before;

	do {
		before = contents.size;

		mb_status status = download_piece(client, &contents);

		if (status != MB_OK)
			return status;
	} while (contents.size > before);

	mb_file *file = result_new(sizeof(*file) + contents.size + 1);

	if (!file)
		return connection_fail_memory(&client->connection);
	file->data = memcpy(file + 1, buffer_span(&contents).data, contents.size);
	file->size = contents.size;
	deliver(file, result);
	return MB_OK;
}

mb_status mb_upload(mb_client *client, const void *data, size_t size)
{
	mb_status status = client_enter(client);

	return status == MB_OK ? client_leave(client, upload(client, (struct span){ data, size }))
			       : status;
}

mb_status mb_download(mb_client *client, mb_file **file)
{
	mb_status status = client_enter(client);

	deliver(NULL, file);
	return status == MB_OK ? client_leave(client, download(client, file)) : status;
}
