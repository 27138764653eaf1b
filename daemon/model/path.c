#include "daemon/model/path.h"

#include "daemon/base/memory.h"
#include "protocol/fold.h"
#include "protocol/text.h"

#include <inttypes.h>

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
		if (one != other || (one & UINT64_C(0x8080808080808080)))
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

struct name_prefix name_prefix(struct span name)
{
	struct case_folder folder = { .rest = name };
	uint64_t high = case_folder_word(&folder);

	return (struct name_prefix){ high, case_folder_word(&folder) };
}

static bool is_separator(char byte)
{
	return byte == '/' || byte == '\\';
}

static bool xml_can_carry(uint32_t character)
{
	if (character < ' ')
		return character == '\t' || character == '\n' || character == '\r';
	return character != 0xfffe && character != 0xffff;
}

bool name_check(struct span name, const struct limits *limits, struct error *error)
{
	size_t length = 0;

	if (name.size == 0)
		return error_set(error, STATUS_INVALID_DATA, "a key's name cannot be empty");
	for (size_t at = 0, size = 1; at < name.size; at += size, length++) {
		uint32_t character = (unsigned char)name.data[at];

		size = character < 0x80
			       ? 1
			       : text_decode((struct span){ name.data + at, name.size - at },
					     &character);
		if (size == 0 || !xml_can_carry(character))
			return error_set(error, STATUS_INVALID_DATA,
					 "the name \"%.*s\" has %s at byte %zu", QUOTE(name),
					 size ? "a character that XML cannot carry"
					      : "invalid UTF-8",
					 at + 1);
		if (is_separator(name.data[at]))
			return error_set(error, STATUS_INVALID_DATA,
					 "the name \"%.*s\" has a separator in it", QUOTE(name));
		if (length == limits->name_length)
			return error_set(error, STATUS_LIMIT_EXCEEDED,
					 "a name is longer than %" PRIu64
					 " characters (limits.name_length): \"%.*s\"",
					 limits->name_length, QUOTE(name));
	}
	return true;
}

bool path_resolve(const char *base, struct span relative, const struct limits *limits,
		  struct buffer *out, struct error *error)
{
	size_t depth = path_depth(base);

	out->size = 0;
	buffer_append_string(out, base);
	for (size_t start = 0, end = 0; start < relative.size; start = ++end) {
		while (end < relative.size && !is_separator(relative.data[end]))
			end++;

		struct span name = { relative.data + start, end - start };

		if (name.size == 0)
			continue;
		if (++depth > limits->path_depth)
			return error_set(error, STATUS_LIMIT_EXCEEDED,
					 "a path has more than %" PRIu64
					 " names (limits.path_depth): \"%.*s\"",
					 limits->path_depth, QUOTE(relative));
		if (!name_check(name, limits, error))
			return false;
		path_push(out, name);
	}
	buffer_string(out);
	return true;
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

char *path_parent(const char *path)
{
	size_t size = (size_t)(strrchr(path, '/') - path);

	return memory_string((struct span){ path, size ? size : 1 });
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

char *path_fold(const char *path)
{
	struct case_folder folder = { .rest = span_of(path) };
	/* Folding makes a character at most half as long again. */
	char *folded = memory_new(folder.rest.size * 3 / 2 + 2), *end = folded;

	while ((*end = (char)case_folder_next(&folder)))
		end++;
	if (end - folded != 1)
		*end++ = '/';
	*end = '\0';
	return folded;
}

bool path_folded_overlap(const char *a, const char *b)
{
	while (*a && *a == *b) {
		a++;
		b++;
	}
	return !*a || !*b;
}
