/* Corrects a path against the keys that exist, for "Did you mean". */
#include "client/mbctl/suggest.h"

#include "client/common/replies.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "protocol/text.h"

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
		suggestion_offer(&suggestion, names->items[i]);
	return suggestion.best ? key_join(parent, suggestion.best) : NULL;
}

const char *key_suggest(mb_client *client, const char *path)
{
	/* The IIS scripts leave out /LM. */
	const char *local = key_join("/LM", path);
	const char *meant = key_exists(client, MB_ROOT, local) ? local : correct_path(client, path);

	return meant && strcmp(meant, path) != 0 ? meant : NULL;
}
