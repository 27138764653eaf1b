#include "client/mbctl/key_path.h"

#include "client/mbctl/scratch.h"
#include "protocol/fold.h"
#include "protocol/text.h"

#include <utf8proc.h>

const char *key_normalize(const char *typed)
{
	char *path = scratch_allocate(strlen(typed) + 2), *end = path;

	while (*(typed += strspn(typed, "/\\"))) {
		size_t size = strcspn(typed, "/\\");

		*end++ = '/';
		end = mempcpy(end, typed, size);
		typed += size;
	}
	*path = '/';
	return path;
}

bool key_is_root(const char *path)
{
	return path[1] == '\0';
}

const char *key_name(const char *path)
{
	return strrchr(path, '/') + 1;
}

const char *key_parent(const char *path)
{
	size_t size = (size_t)(key_name(path) - 1 - path);

	return size > 0 ? scratch_copy((struct span){ path, size }) : "/";
}

const char *key_join(const char *base, const char *relative)
{
	relative += *relative == '/';
	return *relative ? scratch_printf("%s/%s", key_is_root(base) ? "" : base, relative) : base;
}

static const char *fold(struct span text)
{
	struct buffer folded = { 0 };

	for (size_t at = 0, size; at < text.size; at += size) {
		uint32_t character;
		utf8proc_uint8_t bytes[4];

		size = text_decode((struct span){ text.data + at, text.size - at }, &character);
		if (size <= 1) {
			buffer_append_char(&folded,
					   (char)ascii_lower((unsigned char)text.data[at]));
			size = 1;
			continue;
		}
		buffer_append(&folded, bytes,
			      (size_t)utf8proc_encode_char(
				      (utf8proc_int32_t)fold_character(character), bytes));
	}
	return scratch_take(&folded);
}

const char *key_fold(const char *path)
{
	return fold(span_of(path));
}

/* Moves both paths past the names that they share. */
static void skip_shared(const char **a, const char **b)
{
	while ((*a)[0] && (*a)[1] && (*b)[0] && (*b)[1]) {
		struct span left = { *a, 1 + strcspn(*a + 1, "/") };
		struct span right = { *b, 1 + strcspn(*b + 1, "/") };

		if (!span_equal(left, right) && strcmp(fold(left), fold(right)) != 0)
			return;
		*a += left.size;
		*b += right.size;
	}
}

const char *key_below(const char *ancestor, const char *path)
{
	if (key_is_root(ancestor))
		return path;
	skip_shared(&ancestor, &path);
	if (*ancestor)
		return NULL;
	return *path ? path : "/";
}

const char *key_common_ancestor(const char *a, const char *b)
{
	const char *rest = a;

	if (!a)
		return b;
	skip_shared(&rest, &b);
	if (!*rest)
		return a;
	return rest > a ? scratch_copy((struct span){ a, (size_t)(rest - a) }) : "/";
}
