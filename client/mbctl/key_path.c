/* The operations of protocol/path.h with their results in scratch memory, and "Did you mean". */
#include "client/mbctl/key_path.h"

#include "client/common/replies.h"
#include "client/mbctl/scratch.h"
#include "protocol/path.h"
#include "protocol/text.h"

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

const char *key_ancestor(const char *path, uint64_t levels)
{
	for (; levels > 0 && !key_is_root(path); levels--)
		path = key_parent(path);
	return path;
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

/* Corrects the names one by one, from the top. */
static const char *correct_path(mb_client *client, const char *path)
{
	if (key_is_root(path) || key_exists(client, MB_ROOT, path))
		return path;

	const char *parent = correct_path(client, key_parent(path));
	struct suggestion suggestion = { .typed = span_of(key_name(path)) };
	OWNED mb_names *names = NULL;

	if (!parent)
		return NULL;
	path = key_join(parent, key_name(path));
	if (key_exists(client, MB_ROOT, path))
		return path;
	if (mb_enum_keys(client, MB_ROOT, parent, &names) != MB_OK)
		return NULL;
	for (size_t i = 0; i < names->count; i++)
		suggestion_consider(&suggestion, names->items[i]);
	return suggestion.best ? key_join(parent, suggestion.best) : NULL;
}

const char *key_suggest(mb_client *client, const char *path)
{
	/* The IIS scripts leave out /LM. */
	const char *local = key_join("/LM", path);
	const char *meant = key_exists(client, MB_ROOT, local) ? local : correct_path(client, path);

	return meant && strcmp(meant, path) != 0 ? meant : NULL;
}
