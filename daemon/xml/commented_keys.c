#include "daemon/xml/commented_keys.h"

#include "daemon/base/memory.h"
#include "daemon/xml/entries.h"
#include "protocol/text.h"

#include <ctype.h>

#define OPENING "<!--"
#define CLOSING "-->"

static const char *find(struct span text, const char *part)
{
	return memmem(text.data, text.size, part, strlen(part));
}

static struct span after(struct span text, const char *at)
{
	return text_trim(span_between(at, span_end(text)));
}

/* Reads ="path". Nothing has checked that a comment's text is well formed. */
static bool read_location(struct span text, struct buffer *path)
{
	CLEANUP(buffer_deinit) struct buffer scratch = { 0 };
	const char *end, *reference;
	struct error error;

	if (!text.size || *text.data != '=')
		return false;
	text = after(text, text.data + 1);
	if (!text.size || (*text.data != '"' && *text.data != '\''))
		return false;
	end = memchr(text.data + 1, *text.data, text.size - 1);
	if (!end || end == text.data + 1)
		return false;
	text = span_between(text.data + 1, end);
	for (const char *at = text.data; (reference = memchr(at, '&', (size_t)(end - at))); at++) {
		at = reference + strcspn(reference, "; \t\r\n\"'");
		if (*at != ';')
			return false;
	}
	path->size = 0;
	return path_resolve("/", xml_value(text, &scratch), &widest_limits, path, &error);
}

/*
 * Takes the text up to the Location of the next start tag off `rest`. The tag may run on from one
 * comment into the next.
 */
static bool next_location(struct span *rest, struct buffer *path)
{
	size_t size = strlen(NAME_LOCATION);
	bool in_tag = false;

	for (const char *at = rest->data; at + strlen(OPENING) + size < span_end(*rest); at++) {
		bool new_comment = memcmp(at, OPENING, strlen(OPENING)) == 0;

		if (new_comment)
			at += strlen(OPENING) - 1;
		else if (*at == '<')
			in_tag = isalpha((unsigned char)at[1]) || at[1] == '_';
		if (in_tag && (new_comment || xml_is_space(*at)) &&
		    text_is((struct span){ at + 1, size }, NAME_LOCATION) &&
		    read_location(after(*rest, at + 1 + size), path)) {
			*rest = span_between(at + 1, span_end(*rest));
			return true;
		}
	}
	return false;
}

static bool holds_key(struct span text)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };

	return next_location(&text, &path);
}

static struct span inner_text(struct span comment)
{
	return text_trim(
		span_between(comment.data + strlen(OPENING), span_end(comment) - strlen(CLOSING)));
}

static bool follows_directly(const struct span *comment)
{
	return !text_trim(span_between(span_end(comment[-1]), comment->data)).size;
}

static struct span joined(const struct span *comments, size_t count)
{
	return span_between(comments[0].data, span_end(comments[count - 1]));
}

/*
 * How many comments it takes to show that the first one opens a key, or 0 if it does not. Location
 * may be on any line of the start tag, so this follows the tag to its end.
 */
static size_t count_opening_lines(const struct span *comments, size_t count)
{
	struct span text = inner_text(comments[0]);
	size_t lines = 1;

	if (!find(text, "<"))
		return 0;
	if (holds_key(comments[0]))
		return 1;
	while (lines < count && follows_directly(&comments[lines]) &&
	       !(text.size && span_end(text)[-1] == '>')) {
		text = inner_text(comments[lines]);
		if (text.size && *text.data == '<')
			break;
		lines++;
		if (find(text, "<"))
			break;
	}
	return holds_key(joined(comments, lines)) ? lines : 0;
}

/* How many adjacent comments it takes for that key to end; `opening` if it does not. */
static size_t count_lines(const struct span *comments, size_t opening, size_t count)
{
	size_t self_closed = opening;

	if (find(comments[opening - 1], "</") || find(comments[opening - 1], "/>"))
		return opening;
	for (size_t i = opening; i < count; i++) {
		if (!follows_directly(&comments[i]) || count_opening_lines(comments + i, count - i))
			break;
		if (find(comments[i], "</"))
			return i + 1;
		if (self_closed == opening && find(comments[i], "/>"))
			self_closed = i + 1;
	}
	return self_closed;
}

void comments_sift(struct spans *comments, struct spans *keys)
{
	struct span *items = comments->items;
	size_t kept = 0;

	for (size_t i = 0; i < comments->count;) {
		size_t left = comments->count - i, lines = count_opening_lines(items + i, left);

		if (!lines) {
			items[kept++] = items[i++];
			continue;
		}
		lines = count_lines(items + i, lines, left);
		spans_add(keys, joined(items + i, lines));
		i += lines;
	}
	comments->count = kept;
}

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

	*first = memory_string(span_of(next_location(&text, &path) ? buffer_string(&path) : "/"));
	owner = path_parent(*first);
	while (next_location(&text, &path)) {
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
	key.stray = owner && path_compare(owner, key.owner) != 0;
	if (key.stray) {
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

	for (const char *end; raw.size; raw = after(raw, end)) {
		end = find(after(raw, raw.data + strlen(OPENING)), CLOSING) + strlen(CLOSING);
		if (text.size)
			buffer_append_string(&text, CLOSING "\n" OPENING);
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
	struct key *flushed;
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
static void settle_comments(struct search *search, const char *path, const struct value *comments)
{
	CLEANUP(buffer_deinit) struct buffer raw = { 0 }, rest = { 0 };
	CLEANUP(spans_deinit) struct spans plain = { 0 }, keys = { 0 };
	const char *at;

	for (struct span item = { 0 }; value_next_item(comments, &item);)
		buffer_printf(&raw, OPENING "%s" CLOSING, item.data);
	at = raw.data;
	for (struct span item = { 0 }; value_next_item(comments, &item);) {
		spans_add(&plain, (struct span){ at, item.size + strlen(OPENING CLOSING) });
		at += item.size + strlen(OPENING CLOSING);
	}
	comments_sift(&plain, &keys);
	for (size_t i = 0; i < keys.count; i++)
		commented_keys_add(search->keys, keys.items[i], search->root,
				   comments->id == COMMENT_INSIDE_KEY ? path : NULL);
	comments_list(&plain, &rest);
	if (keys.count)
		key_set_comments(tree_edit(&search->flushed, path), comments->id,
				 buffer_span(&rest));
}

static bool settle_key(void *context, const char *path, const struct key *key)
{
	static const enum comment_place places[] = { COMMENT_BEFORE_KEY, COMMENT_INSIDE_KEY,
						     COMMENT_BEFORE_GLOBAL, COMMENT_AFTER_KEYS };

	for (size_t i = 0; i < COUNT_OF(places); i++) {
		const struct value *comments = key_comments(key, places[i]);

		if (comments && memchr(comments->data, '<', comments->size))
			settle_comments(context, path, comments);
	}
	return true;
}

struct key *commented_keys_settle(const struct key *root)
{
	CLEANUP(commented_keys_deinit) struct commented_keys keys = { 0 };
	struct search search = { root, &keys, key_ref(root) };

	tree_walk(root, "/", settle_key, &search);
	commented_keys_store(&keys, &search.flushed);
	return search.flushed;
}
