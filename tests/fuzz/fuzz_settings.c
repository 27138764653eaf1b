/* Gives the text to each reader of applications' files. What a writer then prints must read back.
 */
#include "client/mbctl/formats/formats.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/scratch.h"

#include <assert.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* As read_text() hands it over. */
static bool is_text(struct span rest)
{
	uint32_t character;

	for (size_t size; rest.size > 0; rest = (struct span){ rest.data + size, rest.size - size })
		if (!(size = text_decode(rest, &character)) || character == 0)
			return false;
	return true;
}

static struct configuration configuration_of(const struct node *root)
{
	struct setting *settings = scratch_allocate((node_count(root) + 1) * sizeof(*settings));
	size_t count = 0;

	NODE_EACH(value, root)
	settings[count++] = (struct setting){ value->name, value, { .is_flat = true } };
	return (struct configuration){ root, settings, count };
}

static void check_round_trip(const struct file_format *format, const struct node *root)
{
	struct configuration configuration = configuration_of(root);
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct reading reading = { 0 };

	if (format->write(&text, &configuration))
		return;

	const struct node *again = format->read(buffer_span(&text), &reading);

	/* Written out, aliases may pass a limit. */
	assert(!reading.errors || strstr(reading.errors->message, "more than"));
	if (reading.errors || format->traits & HAS_SECTIONS)
		return;
	assert(node_count(again) == configuration.count);
	if (format->traits & HAS_TYPES)
		assert(strcmp(json_node_text(again), json_node_text(root)) == 0);

	const struct setting *setting = configuration.settings;

	NODE_EACH(value, format->traits & HAS_TYPES ? NULL : again)
	assert(strcmp(value->text, node_flat_text(setting++->value)) == 0);
}

static void try_reader(const struct file_format *format, struct span text)
{
	struct reading reading = { 0 };
	const struct node *root = format->read(text, &reading);

	assert(root || reading.errors);
	for (const struct remark *error = reading.errors; error; error = error->next)
		assert(error->position.line > 0 && error->position.column > 0);
	if (reading.errors || root->kind != NODE_MAP || reading.node_count > 1000)
		return;
	NODE_EACH(value, root)
	if (!*value->name || (format->traits & HAS_SECTIONS && value->kind == NODE_MAP))
		return;
	for (size_t i = 0; format_at(i)->write; i++)
		check_round_trip(format_at(i), root);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct span text = { (const char *)data, size };
	void *mark = scratch_mark();

	if (is_text(text)) {
		format_of_text(text);
		for (size_t i = 0; format_at(i)->read; i++)
			try_reader(format_at(i), text);
	}
	scratch_release(mark);
	return 0;
}
