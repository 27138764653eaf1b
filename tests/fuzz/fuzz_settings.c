/* Gives the text to each reader of applications' files. What a writer then prints must read back.
 */
#include "client/mbctl/formats/formats.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/scratch.h"
#include "protocol/charset.h"

#include "client/mbctl/formats/indexes.h"
#include "client/mbctl/formats/spelling.h"
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* What the daemon would give back. */
static struct node *stored(const struct node *value)
{
	struct node *copy = node_copy(value), **tail = &copy->first;

	copy->written = NULL;
	copy->is_plain = copy->name_is_plain = false;
	NODE_EACH(child, value)
	{
		*tail = stored(child);
		tail = &(*tail)->next;
	}
	return copy;
}

/* `format` is the name of the one whose layout is kept, or NULL. */
static struct configuration configuration_of(const struct node *root, const char *format)
{
	struct setting *settings = scratch_allocate((node_count(root) + 1) * sizeof(*settings));
	struct node *tree = node_copy(root), **tail = &tree->first;
	size_t count = 0;

	NODE_EACH(value, root)
	{
		struct layout layout = { .is_flat = true };

		if (format)
			layout_learn(&layout, format, value);
		*tail = stored(value);
		if (format)
			spelling_apply(spelling_of(&(struct spelled){ format, value->name,
								      .layout = &layout },
						   value),
				       *tail);
		settings[count++] = (struct setting){ value->name, *tail, .layout = layout };
		tail = &(*tail)->next;
	}
	return (struct configuration){ tree, settings, count };
}

/* In any order. TOML leaves out a member that is null. */
static bool is_same(const struct node *given, const struct node *read, bool drops_null)
{
	if (given->kind != read->kind)
		return false;
	if (!node_first(given))
		return strcmp(json_node_text(given), json_node_text(read)) == 0;

	bool is_map = given->kind == NODE_MAP;
	struct node **members = is_map ? node_sorted(read, strcmp) : NULL;
	struct node **wanted = is_map ? node_sorted(given, strcmp) : NULL;

	for (given = given->first, read = read->first; !is_map;
	     given = given->next, read = read->next)
		if (!given || !read || !is_same(given, read, drops_null))
			return !given && !read;
	for (; *wanted; wanted++) {
		if (drops_null && (*wanted)->kind == NODE_NULL)
			continue;
		if (!*members || strcmp((*wanted)->name, (*members)->name) != 0 ||
		    !is_same(*wanted, *members++, drops_null))
			return false;
	}
	return !*members;
}

static void check_round_trip(const struct file_format *format, const struct node *root, bool is_own)
{
	struct configuration configuration = configuration_of(root, is_own ? format->name : NULL);
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct remarks remarks = { 0 };

	if (format->write(&text, &configuration))
		return;

	const struct node *again = format->read(buffer_span(&text), &remarks);

	/* Written out, aliases may pass a limit. */
	if (remarks.errors && !strstr(remarks.errors->message, "more than")) {
		fprintf(stderr, "%s: %s, in:\n%s", format->name, remarks.errors->message,
			buffer_string(&text));
		abort();
	}
	if (remarks.errors || format->traits & HAS_SECTIONS)
		return;
	if (format->traits & HAS_TYPES) {
		assert(is_same(root, again, strcmp(format->name, "toml") == 0));
		return;
	}
	assert(node_count(again) == configuration.count);

	const struct setting *setting = configuration.settings;

	NODE_EACH(value, again)
	assert(strcmp(value->text, node_flat_text(setting++->value)) == 0);
}

static bool never(const char *name, const void *context)
{
	(void)name;
	(void)context;
	return false;
}

static void try_reader(const struct file_format *format, struct span text)
{
	struct remarks remarks = { 0 };
	const struct node *root = format->read(text, &remarks);

	assert(root || remarks.errors);
	for (const struct remark *error = remarks.errors; error; error = error->next)
		assert(error->position.line > 0 && error->position.column > 0);
	if (remarks.errors || root->kind != NODE_MAP || remarks.node_count > 1000)
		return;
	if (format->traits & DOTS_NEST)
		assert(node_count(indexes_gather(root, never, NULL)) <= node_count(root));
	/* INI may have a name and a section that are called alike, which only load refuses. */
	for (struct node **each = node_sorted(root, strcmp); *each; each++)
		if (!*each[0]->name || (each[1] && strcmp(each[0]->name, each[1]->name) == 0))
			return;
	for (size_t i = 0; format_at(i)->write; i++)
		check_round_trip(format_at(i), root, format_at(i) == format);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	CLEANUP(decoded_deinit) struct decoded decoded;
	struct span text = { (const char *)data, size };
	void *mark = scratch_mark();

	if (charset_decode(text, NULL, &decoded))
		for (size_t i = 0; format_at(i)->read; i++)
			try_reader(format_at(i), decoded.text);
	scratch_release(mark);
	return 0;
}
