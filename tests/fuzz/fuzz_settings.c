/* Gives the text to each reader of applications' files. What a writer then prints must read back.
 */
#include "client/mbctl/formats/formats.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/scratch.h"
#include "protocol/charset.h"

#include <assert.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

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
	struct remarks remarks = { 0 };

	if (format->write(&text, &configuration))
		return;

	const struct node *again = format->read(buffer_span(&text), &remarks);

	/* Written out, aliases may pass a limit. */
	assert(!remarks.errors || strstr(remarks.errors->message, "more than"));
	if (remarks.errors || format->traits & HAS_SECTIONS)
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
	struct remarks remarks = { 0 };
	const struct node *root = format->read(text, &remarks);

	assert(root || remarks.errors);
	for (const struct remark *error = remarks.errors; error; error = error->next)
		assert(error->position.line > 0 && error->position.column > 0);
	if (remarks.errors || root->kind != NODE_MAP || remarks.node_count > 1000)
		return;
	NODE_EACH(value, root)
	if (!*value->name || (format->traits & HAS_SECTIONS && value->kind == NODE_MAP))
		return;
	for (size_t i = 0; format_at(i)->write; i++)
		check_round_trip(format_at(i), root);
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
