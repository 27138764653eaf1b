/* Encodes a request's words, and refuses bad arguments before anything is sent. */
#include "client/lib/words.h"

#include "protocol/resp.h"
#include "protocol/types.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static const struct {
	unsigned flag;
	const char *keyword;
} keywords[] = {
	{ MB_READ, "READ" },
	{ MB_WRITE, "WRITE" },
	{ MB_SNAPSHOT, "SNAPSHOT" },
	{ MB_INHERIT, "INHERIT" },
	{ MB_PARTIAL_PATH, "PARTIAL_PATH" },
	{ MB_INSERT_PATH, "INSERT_PATH" },
	{ MB_DEFAULT, "DEFAULT" },
	{ MB_REVEAL, "REVEAL" },
	{ MB_NULLS, "NULLS" },
	{ MB_KEYS_ONLY, "KEYSONLY" },
	{ MB_MOVE, "MOVE" },
	{ MB_OVERWRITE, "OVERWRITE" },
	{ MB_NODE_ONLY, "NODE_ONLY" },
	{ MB_MERGE, "MERGE" },
	{ MB_DRY_RUN, "DRYRUN" },
	{ MB_FORCE, "FORCE" },
	{ MB_ITSELF, "ITSELF" },
	{ MB_UNGUARDED, "UNGUARDED" },
	{ MB_BARE, "BARE" },
	{ MB_SUBTREE, "SUBTREE" },
};

/* False also once anything before has been refused. */
static bool check(struct encoded *request, bool condition, mb_status status, const char *refusal)
{
	if (!condition && request->status == MB_OK) {
		request->status = status;
		request->refusal = refusal;
	}
	return request->status == MB_OK;
}

static bool require(struct encoded *request, bool condition, const char *refusal)
{
	return check(request, condition, MB_INVALID_ARGUMENT, refusal);
}

static bool has_room(struct encoded *request, size_t size)
{
	return check(request,
		     size <= REQUEST_MOST_BYTES && request->body.size + size <= REQUEST_MOST_BYTES,
		     MB_LIMIT_EXCEEDED, "the request is over 512 MiB, which no daemon accepts");
}

static void count_word(struct encoded *request)
{
	if (check(request, !request->body.failed, MB_NO_MEMORY, "out of memory"))
		request->count++;
}

static void add_bytes(struct encoded *request, struct span bytes)
{
	if (!has_room(request, bytes.size))
		return;
	resp_bulk(&request->body, bytes);
	count_word(request);
}

static void add_hex(struct encoded *request, struct span bytes)
{
	if (!require(request, bytes.data || bytes.size == 0, "the value's bytes are NULL") ||
	    !has_room(request, bytes.size) || !has_room(request, bytes.size * 2))
		return;
	resp_hex(&request->body, bytes);
	count_word(request);
}

static void add_text(struct encoded *request, const char *text)
{
	if (text)
		add_bytes(request, span_of(text));
}

static void add_number(struct encoded *request, uint64_t number)
{
	char digits[24];

	snprintf(digits, sizeof(digits), "%" PRIu64, number);
	add_text(request, digits);
}

static void add_list(struct encoded *request, size_t count, const char *const *list,
		     const size_t *sizes)
{
	if (!list) {
		require(request, count == 0, "the list is NULL");
		return;
	}
	for (size_t i = 0; i < count && require(request, list[i], "an item of the list is NULL");
	     i++)
		add_bytes(request, sizes ? (struct span){ list[i], sizes[i] } : span_of(list[i]));
}

static void add_flags(struct encoded *request, uint64_t flags, uint64_t allowed)
{
	require(request, !(flags & ~allowed), "a flag was given that this function does not take");
	for (size_t i = 0; i < COUNT_OF(keywords); i++)
		if (flags & keywords[i].flag)
			add_text(request, keywords[i].keyword);
}

static void add_type(struct encoded *request, uint64_t type)
{
	if (require(request, data_type_exists((unsigned)type), "the type is not a data type"))
		add_text(request, data_type_name((enum data_type)type));
}

static void add_filter(struct encoded *request, uint64_t user_type, uint64_t type)
{
	if (user_type != 0) {
		add_text(request, "USERTYPE");
		add_number(request, user_type);
	}
	if (type != MB_NONE) {
		add_text(request, "TYPE");
		add_type(request, type);
	}
}

static void add_number_or_dash(struct encoded *request, uint64_t number)
{
	if (number == MB_FROM_SCHEMA)
		add_text(request, "-");
	else
		add_number(request, number);
}

static void add_record(struct encoded *request, uint64_t user_type, uint64_t attributes,
		       const mb_value *value)
{
	add_type(request, value->type);
	add_number_or_dash(request, user_type);
	add_number_or_dash(request, attributes);
	if (request->status != MB_OK) /* the type may be none */
		return;
	switch (data_type_shape((enum data_type)value->type)) {
	case SHAPE_NUMBER:
		add_number(request, value->dword);
		break;
	case SHAPE_TEXT:
		require(request, value->string, "the value's string is NULL");
		add_text(request, value->string);
		break;
	case SHAPE_BYTES:
		add_hex(request, (struct span){ value->bytes, value->size });
		break;
	case SHAPE_LIST:
		add_list(request, value->size, value->items, NULL);
		break;
	}
}

static void add_word(struct encoded *request, const struct word *word)
{
	switch (word->kind) {
	case WORD_TEXT:
		require(request, word->text, word->name);
		add_text(request, word->text);
		break;
	case WORD_NUMBER:
		add_number(request, word->number);
		break;
	case WORD_OPTION:
		add_text(request, word->text ? word->name : NULL);
		add_text(request, word->text);
		break;
	case WORD_NUMBER_OPTION:
		if (word->other) {
			add_text(request, word->name);
			add_number(request, word->number);
		}
		break;
	case WORD_FLAGS:
		add_flags(request, word->number, word->other);
		break;
	case WORD_FILTER:
		add_filter(request, word->number, word->other);
		break;
	case WORD_RECORD:
		add_record(request, word->number, word->other, word->value);
		break;
	case WORD_LIST:
		add_list(request, (size_t)word->number, word->list, word->sizes);
		break;
	case WORD_CHECK:
		require(request, word->number, word->name);
		break;
	case WORD_END:
		break;
	}
}

void encoded_init(struct encoded *request, const struct word *words)
{
	*request = (struct encoded){ 0 };
	for (; words->kind != WORD_END; words++)
		add_word(request, words);
	require(request, request->count > 0, "the request is empty");
}

void encoded_deinit(struct encoded *request)
{
	buffer_deinit(&request->body);
}

struct span encoded_word(const struct encoded *request, size_t index)
{
	const char *next = request->body.data;

	if (index >= request->count)
		return span_of("");
	for (;; index--) {
		char *line_end;
		size_t size = strtoul(next + 1, &line_end, 10);

		if (index == 0)
			return (struct span){ line_end + 2, size };
		next = line_end + 2 + size + 2;
	}
}

void encoded_append(const struct encoded *request, struct buffer *out)
{
	resp_array(out, request->count);
	buffer_append(out, request->body.data, request->body.size);
}

void words_append(struct buffer *out, const struct word *words)
{
	CLEANUP(encoded_deinit) struct encoded request;

	encoded_init(&request, words);
	encoded_append(&request, out);
	out->failed |= request.status != MB_OK;
}
