/* A request as a list of typed words, which is checked as it is put into wire form. */
#pragma once

#include "protocol/buffer.h"

#include <metabase.h>

enum word_kind {
	WORD_END,
	WORD_TEXT,
	WORD_NUMBER,
	WORD_OPTION,
	WORD_NUMBER_OPTION,
	WORD_FLAGS,
	WORD_FILTER,
	WORD_RECORD,
	WORD_LIST,
	WORD_CHECK,
};

struct word {
	enum word_kind kind;
	const char *name, *text;
	uint64_t number, other;
	const mb_value *value;
	const char *const *list;
	const size_t *sizes;
};

#define WORDS(...) ((const struct word[]){ __VA_ARGS__, { .kind = WORD_END } })
#define WORD(...) ((struct word){ __VA_ARGS__ })

/* A C string; NULL is refused, under the name of the argument. */
#define TEXT(string) WORD(WORD_TEXT, .name = #string " is NULL", .text = (string))
#define PATH(path) WORD(WORD_TEXT, .text = (path) ? (path) : "")
#define NUMBER(n) WORD(WORD_NUMBER, .number = (n))

/* A keyword and its argument, or nothing if that is NULL or not wanted. NULL for no keyword. */
#define OPTION(keyword, string) WORD(WORD_OPTION, .name = (keyword), .text = (string))
#define NUMBER_OPTION(keyword, n, wanted) \
	WORD(WORD_NUMBER_OPTION, .name = (keyword), .number = (n), .other = (wanted))

/* A keyword for each flag that is set. */
#define FLAGS(flags, allowed) WORD(WORD_FLAGS, .number = (flags), .other = (allowed))
#define FILTER(user_type, type) WORD(WORD_FILTER, .number = (user_type), .other = (type))

/* The words of SETRECORD from the type on. */
#define RECORD(user_type, attributes, pointer) \
	WORD(WORD_RECORD, .number = (user_type), .other = (attributes), .value = (pointer))
#define VALUE(pointer) RECORD(MB_FROM_SCHEMA, MB_FROM_SCHEMA, pointer)

#define LIST(count, words, lengths) \
	WORD(WORD_LIST, .number = (count), .list = (words), .sizes = (lengths))

/* No word, but a refusal unless the condition holds. */
#define CHECK(condition, refusal) WORD(WORD_CHECK, .name = (refusal), .number = (condition))

enum {
	REQUEST_MOST_BYTES = 512 << 20
};

/* After a refusal, the words before the bad one can still be looked at. */
struct encoded {
	struct buffer body;
	size_t count;
	mb_status status;
	const char *refusal;
};

void encoded_init(struct encoded *request, const struct word *words);
void encoded_deinit(struct encoded *request);

/* Empty past the last word. */
struct span encoded_word(const struct encoded *request, size_t index);

void encoded_append(const struct encoded *request, struct buffer *out);

/* Appends words that cannot be refused. Running out of memory shows in `out`. */
void words_append(struct buffer *out, const struct word *words);
