/* Compares, folds and takes apart paths. Comparing allocates nothing, and is quickest on ASCII. */
#include "protocol/path.h"

#include "protocol/fold.h"
#include "protocol/text.h"

#include <endian.h>

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

/* Reads a name as its case-folded UTF-8, a byte at a time. */
struct case_folder {
	struct span rest;
	unsigned char pending[4];
	size_t next, count;
};

static void case_folder_refill(struct case_folder *folder)
{
	uint32_t character = 0;
	size_t size = text_decode(folder->rest, &character);

	folder->next = 0;
	if (size > 0) {
		folder->count = character_encode(fold_character(character), folder->pending);
	} else {
		folder->pending[0] = (unsigned char)folder->rest.data[0];
		folder->count = size = 1;
	}
	folder->rest.data += size;
	folder->rest.size -= size;
}

/* Zero at the end. */
static inline unsigned char case_folder_next(struct case_folder *folder)
{
	if (folder->next == folder->count) {
		if (folder->rest.size == 0)
			return 0;

		unsigned char byte = (unsigned char)folder->rest.data[0];

		if (byte < 0x80) {
			folder->rest.data++;
			folder->rest.size--;
			return ascii_lower(byte);
		}
		case_folder_refill(folder);
	}
	return folder->pending[folder->next++];
}

/* How many bytes at the start are ASCII and the same in both, and so need no folding. */
static size_t common_ascii(struct span a, struct span b)
{
	size_t most = a.size < b.size ? a.size : b.size, at = 0;

	for (uint64_t one, other; most - at >= sizeof(one); at += sizeof(one)) {
		memcpy(&one, a.data + at, sizeof(one));
		memcpy(&other, b.data + at, sizeof(other));
		if (one != other || (one & EACH_BYTE(0x80)))
			break;
	}
	while (at < most && a.data[at] == b.data[at] && !(a.data[at] & 0x80))
		at++;
	return at;
}

int name_compare(struct span a, struct span b)
{
	size_t same = common_ascii(a, b);
	struct case_folder left = { .rest = { a.data + same, a.size - same } };
	struct case_folder right = { .rest = { b.data + same, b.size - same } };

	for (;;) {
		int one = case_folder_next(&left), other = case_folder_next(&right);

		if (one != other || one == 0)
			return one - other;
	}
}

static inline uint64_t case_folder_word(struct case_folder *folder)
{
	uint64_t word = 0, byte;

	for (int shift = 56; shift >= 0 && (byte = case_folder_next(folder)); shift -= 8)
		word |= byte << shift;
	return word;
}

/* Lowers eight ASCII bytes at once. A sum's top bit tells whether its byte is past a bound. */
static uint64_t ascii_lower_word(uint64_t word)
{
	uint64_t from_a = word + EACH_BYTE(0x80 - 'A'), past_z = word + EACH_BYTE(0x7f - 'Z');

	return word | (from_a & ~past_z & EACH_BYTE(0x80)) >> 2;
}

struct name_prefix name_prefix(struct span name)
{
	uint64_t words[2] = { 0 };

	if (name.size > 0)
		memcpy(words, name.data, name.size < sizeof(words) ? name.size : sizeof(words));
	if (!((words[0] | words[1]) & EACH_BYTE(0x80)))
		return (struct name_prefix){ be64toh(ascii_lower_word(words[0])),
					     be64toh(ascii_lower_word(words[1])) };

	struct case_folder folder = { .rest = name };
	uint64_t high = case_folder_word(&folder);

	return (struct name_prefix){ high, case_folder_word(&folder) };
}

size_t path_push(struct buffer *path, struct span name)
{
	size_t size = path->size;

	if (size != 1)
		buffer_append_char(path, '/');
	buffer_append(path, name.data, name.size);
	path->data[path->size] = '\0';
	return size;
}

void path_pop(struct buffer *path, size_t size)
{
	path->size = size;
	path->data[size] = '\0';
}

size_t path_depth(const char *path)
{
	struct span name;
	size_t depth = 0;

	while (path_next(&path, &name))
		depth++;
	return depth;
}

struct span path_last_name(const char *path)
{
	return span_of(strrchr(path, '/') + 1);
}

const char *path_below(const char *ancestor, const char *path)
{
	struct span above, below;

	while (path_next(&ancestor, &above))
		if (!path_next(&path, &below) || name_compare(above, below) != 0)
			return NULL;
	return strcmp(path, "/") == 0 ? "" : path;
}

int path_compare(const char *a, const char *b)
{
	for (;;) {
		struct span one, other;
		bool more = path_next(&a, &one);

		path_next(&b, &other);

		int order = name_compare(one, other);

		if (order != 0 || !more)
			return order;
	}
}

bool path_folded_overlap(const char *a, const char *b)
{
	while (*a && *a == *b) {
		a++;
		b++;
	}
	return !*a || !*b;
}

void path_push_typed(struct buffer *path, struct span typed)
{
	for (struct span name; path_next_typed(&typed, &name);)
		path_push(path, name);
}

struct span path_parent_span(const char *path)
{
	size_t size = (size_t)(strrchr(path, '/') - path);

	return (struct span){ path, size ? size : 1 };
}

struct span path_common_ancestor(const char *a, const char *b)
{
	struct span shared = { a, 1 }, one, other;

	while (path_next(&a, &one) && path_next(&b, &other) && name_compare(one, other) == 0)
		shared.size = (size_t)(a - shared.data);
	return shared;
}

/* Folding makes a character at most half as long again. */
size_t path_folded_room(const char *path)
{
	return strlen(path) * 3 / 2 + 1;
}

char *path_write_folded(char *out, const char *path)
{
	for (; *path && !(*path & 0x80); path++)
		*out++ = (char)ascii_lower((unsigned char)*path);

	struct case_folder folder = { .rest = span_of(path) };

	while ((*out = (char)case_folder_next(&folder)))
		out++;
	return out;
}
