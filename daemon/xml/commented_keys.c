/* Decides which key owns each commented-out key, and stores it there. */
#include "daemon/xml/commented_keys.h"

#include "daemon/base/memory.h"
#include "daemon/xml/comment_scan.h"
#include "daemon/xml/entries.h"
#include "protocol/text.h"

void commented_keys_deinit(struct commented_keys *keys)
{
	for (size_t i = 0; i < keys->count; i++) {
		free(keys->items[i].text);
		free(keys->items[i].owner);
		free(keys->items[i].path);
	}
	free(keys->items);
	*keys = (struct commented_keys){ 0 };
}

static void go_up(char **path)
{
	char *parent = path_parent(*path);

	free(*path);
	*path = parent;
}

/* The deepest key that lies above every key in the text. */
static char *find_owner(struct span text, const struct key *root, char **first)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	char *owner;

	*first = memory_string(
		span_of(comment_next_location(&text, &path) ? buffer_string(&path) : "/"));
	owner = path_parent(*first);
	while (comment_next_location(&text, &path)) {
		CLEANUP(memory_release) char *parent = path_parent(buffer_string(&path));

		while (!path_below(owner, parent))
			go_up(&owner);
	}
	while (!tree_find(root, owner))
		go_up(&owner);
	return owner;
}

static void add_text(struct commented_keys *keys, struct span text, const struct key *root,
		     const char *owner)
{
	struct commented_key key = { .text = memory_string(text) };

	key.owner = find_owner(span_of(key.text), root, &key.path);
	key.is_pinned = owner && path_compare(owner, key.owner) != 0;
	if (key.is_pinned) {
		free(key.owner);
		key.owner = memory_string(span_of(owner));
	}
	keys->items = memory_extend(keys->items, keys->count, sizeof(key));
	keys->items[keys->count++] = key;
}

void commented_keys_add(struct commented_keys *keys, struct span raw, const struct key *root,
			const char *owner)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	for (const char *end; raw.size; raw = text_trim(span_between(end, span_end(raw)))) {
		end = memmem(raw.data + strlen(COMMENT_OPENING), raw.size - strlen(COMMENT_OPENING),
			     COMMENT_CLOSING, strlen(COMMENT_CLOSING));
		end += strlen(COMMENT_CLOSING);
		if (text.size)
			buffer_append_string(&text, COMMENT_CLOSING "\n" COMMENT_OPENING);
		comment_text(span_between(raw.data, end), &text);
	}
	add_text(keys, buffer_span(&text), root, owner);
}

int commented_key_compare(const void *left, const void *right)
{
	const struct commented_key *a = left, *b = right;
	int order = path_compare(a->owner, b->owner);

	return order ? order : strcmp(a->text, b->text);
}

static void sort(struct commented_keys *keys)
{
	if (keys->count)
		qsort(keys->items, keys->count, sizeof(*keys->items), commented_key_compare);
}

static void append_item(struct buffer *list, const char *text)
{
	buffer_append(list, text, strlen(text) + 1);
}

/* Both lists are in the order of their texts, so that where a comment stands is no difference. */
static void store(struct key *owner, const struct commented_key *keys, size_t count)
{
	CLEANUP(buffer_deinit) struct buffer list = { 0 };
	const struct value *held = key_comments(owner, COMMENT_KEYS_BELOW);
	size_t i = 0;

	for (struct span item = { 0 }; held && value_next_item(held, &item);) {
		for (; i < count && strcmp(keys[i].text, item.data) < 0; i++)
			append_item(&list, keys[i].text);
		i += i < count && strcmp(keys[i].text, item.data) == 0;
		append_item(&list, item.data);
	}
	for (; i < count; i++)
		append_item(&list, keys[i].text);
	key_set_comments(owner, COMMENT_KEYS_BELOW, buffer_span(&list));
}

void commented_keys_store(struct commented_keys *keys, struct key **root)
{
	sort(keys);
	for (size_t first = 0, end = 0; first < keys->count; first = end) {
		const char *owner = keys->items[first].owner;

		while (end < keys->count && path_compare(keys->items[end].owner, owner) == 0)
			end++;
		store(tree_edit(root, owner), keys->items + first, end - first);
	}
}

struct search {
	const struct key *root;
	struct commented_keys *keys;
	struct key *reassigned;
};

static bool gather(void *context, const char *path, const struct key *key)
{
	const struct search *search = context;
	const struct value *held = key_comments(key, COMMENT_KEYS_BELOW);

	for (struct span item = { 0 }; held && value_next_item(held, &item);)
		add_text(search->keys, item, search->root, path);
	return true;
}

void commented_keys_gather(struct commented_keys *keys, const struct key *root, const char *top)
{
	if (tree_find(root, top))
		tree_walk(tree_find(root, top), top, gather, &(struct search){ root, keys, NULL });
	sort(keys);
}

/* Reads the comments again, as the reader would. */
static void reassign_comments(struct search *search, const char *path, const struct value *comments)
{
	CLEANUP(buffer_deinit) struct buffer raw = { 0 }, rest = { 0 };
	CLEANUP(spans_deinit) struct spans plain = { 0 }, keys = { 0 };
	const char *at;

	for (struct span item = { 0 }; value_next_item(comments, &item);)
		buffer_printf(&raw, COMMENT_OPENING "%s" COMMENT_CLOSING, item.data);
	at = raw.data;
	for (struct span item = { 0 }; value_next_item(comments, &item);) {
		spans_add(&plain,
			  (struct span){ at, item.size + strlen(COMMENT_OPENING COMMENT_CLOSING) });
		at += item.size + strlen(COMMENT_OPENING COMMENT_CLOSING);
	}
	comments_extract_keys(&plain, &keys);
	for (size_t i = 0; i < keys.count; i++)
		commented_keys_add(search->keys, keys.items[i], search->root,
				   comments->id == COMMENT_INSIDE_KEY ? path : NULL);
	comments_list(&plain, &rest);
	if (keys.count)
		key_set_comments(tree_edit(&search->reassigned, path), comments->id,
				 buffer_span(&rest));
}

static bool reassign_key(void *context, const char *path, const struct key *key)
{
	static const enum comment_place places[] = { COMMENT_BEFORE_KEY, COMMENT_INSIDE_KEY,
						     COMMENT_BEFORE_GLOBAL, COMMENT_AFTER_KEYS };

	for (size_t i = 0; i < COUNT_OF(places); i++) {
		const struct value *comments = key_comments(key, places[i]);

		if (comments && memchr(comments->data, '<', comments->size))
			reassign_comments(context, path, comments);
	}
	return true;
}

struct key *commented_keys_settle(const struct key *root, const char *top)
{
	CLEANUP(commented_keys_deinit) struct commented_keys keys = { 0 };
	struct search search = { root, &keys, key_ref(root) };

	if (tree_find(root, top))
		tree_walk(tree_find(root, top), top, reassign_key, &search);
	commented_keys_store(&keys, &search.reassigned);
	return search.reassigned;
}
