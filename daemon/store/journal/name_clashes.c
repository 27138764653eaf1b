/* Renames the second of two stored sibling keys whose names have become equal. */
#include "daemon/store/journal/name_clashes.h"

#include "daemon/base/log.h"
#include "daemon/model/tree/children.h"
#include "protocol/text.h"

#include <inttypes.h>

enum {
	MOST_STEM_BYTES = 240 /* so that the suffix does not make a name too long */
};

static struct span free_name(struct span name, struct buffer *out)
{
	size_t size = name.size < MOST_STEM_BYTES ? name.size : MOST_STEM_BYTES;

	while (size > 0 && size < name.size && (name.data[size] & 0xc0) == 0x80)
		size--;
	out->size = 0;
	buffer_printf(out, "%.*s~%08" PRIx32, (int)size, name.data, text_hash(name));
	return buffer_span(out);
}

static void report(const char *parent, const struct key *first, struct span name,
		   struct span renamed)
{
	log_event(EVENT_STATE_DAMAGED,
		  "%s has the keys \"%s\" and \"%.*s\", which were different names in the build "
		  "that stored them "
		  "but are equal in this one; the second is now \"%.*s\"",
		  parent, first->name, QUOTE(name), QUOTE(renamed));
}

bool name_clashes_put_child(const struct lineage *parents, struct key *parent, struct key *child)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 }, storage = { 0 };
	struct span name = key_name(child);
	const struct key *first =
		children_precede(parent->children, name) ? NULL : key_child(parent, name);

	if (!first) {
		key_put_child(parent, child);
		return false;
	}
	free_name(name, &storage);
	while (key_child(parent, buffer_span(&storage)))
		buffer_append_char(&storage, '~');
	lineage_path(parents, parents->count - 1, &path);
	report(path.data, first, name, buffer_span(&storage));
	key_put_child(parent, key_copy(child, buffer_span(&storage)));
	key_unref(child);
	return true;
}

/* Every build agrees about ASCII. */
static bool is_ascii(const char *text)
{
	while (*text && !(*text & 0x80))
		text++;
	return !*text;
}

/* The journal spells each path as the keys do. True if the change adds a name that clashes. */
static bool route(const struct key *key, const struct change *change, struct buffer *path)
{
	CLEANUP(buffer_deinit) struct buffer storage = { 0 };
	const char *rest = change->path;
	bool adds_clash = false;

	path_push(path, span_of(""));
	for (struct span name; path_next(&rest, &name); key = key ? key_child(key, name) : NULL) {
		const struct key *first = key ? key_child(key, name) : NULL;
		struct span renamed = free_name(name, &storage);

		adds_clash = change->kind == CHANGE_ADD && !*rest && first &&
			     !text_is(name, first->name);
		if (adds_clash)
			report(path->data, first, name, renamed);
		if (adds_clash || (key && key_child(key, renamed)))
			name = renamed;
		path_push(path, name);
	}
	return adds_clash;
}

bool name_clashes_replay(struct snapshot *snapshot, const struct transaction *transaction)
{
	const struct changes *changes = &transaction->changes;
	bool plain = true, added = false;

	for (size_t i = 0; plain && i < changes->count; i++)
		plain = is_ascii(changes->items[i].path);
	if (plain) {
		snapshot_apply(snapshot, transaction);
		return false;
	}

	/* A snapshot must get the changes together, or it could miss that they make a secret. */
	struct transaction routed = *transaction;
	struct key *tree = key_ref(snapshot->tree);

	routed.changes = (struct changes){ 0 };
	for (size_t i = 0; i < changes->count; i++) {
		CLEANUP(buffer_deinit) struct buffer path = { 0 };
		struct change change = changes->items[i];

		added |= route(tree, &change, &path);
		change.path = path.data;
		changes_apply(&(struct changes){ .items = &change, .count = 1 }, &tree, 0, 0);
		changes_add(&routed.changes, change);
	}
	key_unref(tree);
	snapshot_apply(snapshot, &routed);
	changes_deinit(&routed.changes);
	return added;
}
