/* The operations of protocol/path.h, with their results in scratch memory. */
#include "client/mbctl/key_path.h"

#include "client/mbctl/scratch.h"
#include "protocol/path.h"

const char *key_normalize(const char *typed)
{
	struct buffer path = { 0 };

	buffer_append_char(&path, '/');
	path_push_typed(&path, span_of(typed));
	return scratch_take(&path);
}

bool key_is_root(const char *path)
{
	return path[1] == '\0';
}

const char *key_name(const char *path)
{
	return path_last_name(path).data;
}

const char *key_parent(const char *path)
{
	return scratch_copy(path_parent_span(path));
}

const char *key_join(const char *base, const char *relative)
{
	relative += *relative == '/';
	return *relative ? scratch_printf("%s/%s", key_is_root(base) ? "" : base, relative) : base;
}

const char *key_fold(const char *path)
{
	char *folded = scratch_allocate(path_folded_room(path));

	path_write_folded(folded, path);
	return folded;
}

const char *key_below(const char *ancestor, const char *path)
{
	const char *rest = path_below(ancestor, path);

	return rest && !*rest ? "/" : rest;
}

const char *key_common_ancestor(const char *a, const char *b)
{
	if (!a)
		return b;
	return path_below(a, b) ? a : scratch_copy(path_common_ancestor(a, b));
}
