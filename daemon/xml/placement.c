/* Keeps, removes and adds the commented-out keys of a file that is being written. */
#include "daemon/xml/placement.h"

#include "daemon/base/memory.h"

void placement_deinit(struct placement *placement)
{
	commented_keys_deinit(&placement->keys);
	free(placement->missing);
}

/* The index of the first that is not before `wanted`. */
static size_t seek(const struct commented_keys *keys, const struct commented_key *wanted)
{
	size_t first = 0;

	for (size_t count = keys->count; count > 0;) {
		size_t half = count / 2;
		bool before = commented_key_compare(&keys->items[first + half], wanted) < 0;

		first += before ? half + 1 : 0;
		count = before ? count - half - 1 : half;
	}
	return first;
}

/* The unplaced one that a raw comment says, or NULL. */
static struct commented_key *find(const struct placement *placement, struct span raw,
				  const char *owner)
{
	CLEANUP(commented_keys_deinit) struct commented_keys old = { 0 };
	const struct commented_keys *keys = &placement->keys;

	commented_keys_add(&old, raw, placement->root, owner);
	for (size_t i = seek(keys, old.items);
	     i < keys->count && commented_key_compare(&keys->items[i], old.items) == 0; i++)
		if (!keys->items[i].placed)
			return &keys->items[i];
	return NULL;
}

bool placement_needs(const struct placement *placement, const struct element *element)
{
	for (size_t i = 0; i < element->commented_keys.count; i++)
		if (find(placement, element->commented_keys.items[i], element->path.data))
			return true;
	return false;
}

void placement_revise(struct placement *placement, const struct spans *comments, const char *owner)
{
	for (size_t i = 0; i < comments->count; i++) {
		struct commented_key *key = find(placement, comments->items[i], owner);

		if (key)
			key->placed = true;
		else
			edits_remove_line(&placement->splicer->edits, comments->items[i]);
	}
}

/* Outside its owner's element, a pinned one would be read as another key's. */
struct key *placement_fill(struct placement *placement, const char *path, const struct key *key)
{
	CLEANUP(buffer_deinit) struct buffer list = { 0 };
	struct commented_key first = { .owner = (char *)path, .text = (char *)"" };
	struct commented_keys *keys = &placement->keys;
	const struct value *inside;
	struct key *filled;

	if (!keys->count || !key_comments(key, COMMENT_KEYS_BELOW))
		return NULL;
	for (size_t i = seek(keys, &first);
	     i < keys->count && path_compare(keys->items[i].owner, path) == 0; i++) {
		struct commented_key *each = &keys->items[i];

		if (each->is_pinned && !each->placed)
			buffer_append(&list, each->text, strlen(each->text) + 1);
		each->placed |= each->is_pinned;
	}
	if (!list.size)
		return NULL;
	inside = key_comments(key, COMMENT_INSIDE_KEY);
	if (inside)
		buffer_append(&list, inside->data, inside->size);
	filled = key_copy(key, key_name(key));
	key_set_comments(filled, COMMENT_INSIDE_KEY, buffer_span(&list));
	return filled;
}

static int compare_paths(const void *left, const void *right)
{
	const struct commented_key *a = left, *b = right;
	int order = path_compare(a->path, b->path);

	return order ? order : strcmp(a->text, b->text);
}

void placement_list_missing(struct placement *placement)
{
	for (size_t i = 0; i < placement->keys.count; i++) {
		const struct commented_key *key = &placement->keys.items[i];

		if (key->placed || key->is_pinned)
			continue;
		placement->missing =
			memory_extend(placement->missing, placement->missing_count, sizeof(*key));
		placement->missing[placement->missing_count++] = *key;
	}
	if (placement->missing_count)
		qsort(placement->missing, placement->missing_count, sizeof(*placement->missing),
		      compare_paths);
}

void placement_add(struct placement *placement, const char *path, const char *at)
{
	struct splicer *splicer = placement->splicer;

	for (; placement->added < placement->missing_count; placement->added++) {
		const struct commented_key *key = &placement->missing[placement->added];
		struct buffer *out;

		if (path && path_compare(key->path, path) > 0)
			return;
		out = edits_after(&splicer->edits, at);
		print_line(&splicer->printer, span_of(""), out);
		print_comment(&splicer->printer, span_of(key->text), out);
	}
}
