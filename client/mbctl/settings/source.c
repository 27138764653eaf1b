/* Chooses a file's reader, and passes on what it remarks. */
#include "client/mbctl/settings/source.h"

#include "client/mbctl/format.h"
#include "client/mbctl/input.h"
#include "client/mbctl/scratch.h"

#include <assert.h>

const struct file_format *format_option(const struct invocation *invocation)
{
	const char *name = option_text(invocation, OPTION_FORMAT);

	if (name && !format_named(name))
		fail_usage(invocation, "--format takes " FORMAT_NAMES ", not \"%s\"", name);
	return name ? format_named(name) : NULL;
}

static void require_reader(const struct file_format *format, const char *file, const char *key)
{
	struct buffer command = { 0 };

	if (!format || format->read)
		return;
	buffer_printf(&command, "%s ", format->conversion);
	text_append_shell_word(&command, file);
	buffer_append_string(&command, " | mbctl load ");
	text_append_shell_word(&command, key);
	failure.hint =
		scratch_printf("Convert it to JSON: %s - --format json", scratch_take(&command));
	fail_at((struct place){ .file = input_name(file) },
		"this is %s, and load reads " FORMAT_NAMES, format->name);
}

static const struct file_format *guess_format(const char *name, struct span text)
{
	const struct file_format *format = format_of_text(text);

	if (!format) {
		failure.hint = "Give --format with one of " FORMAT_NAMES ".";
		fail_at((struct place){ .file = name }, "cannot tell which format this is");
	}
	if (format->read && !(format->traits & HAS_TYPES))
		notice("%s: read as %s; --format chooses another", name, format->name);
	return format;
}

static bool has_no_break_end(const char *text)
{
	size_t size = strlen(text);

	return size >= 2 &&
	       (memcmp(text, "\xc2\xa0", 2) == 0 || memcmp(text + size - 2, "\xc2\xa0", 2) == 0);
}

/* They come with text that is pasted from a web page, and cannot be seen. */
static void notice_no_break_spaces(struct reading *reading, const struct node *parent)
{
	NODE_EACH (node, parent) {
		if ((node->name && has_no_break_end(node->name)) ||
		    (node->kind == NODE_SCALAR && node->is_plain && has_no_break_end(node->text)))
			reading_notice(reading, node->position,
				       "a no-break space is kept as part of this name or value");
		notice_no_break_spaces(reading, node);
	}
}

static void print_notices(const char *name, const struct remark *remark)
{
	if (!remark)
		return;
	print_notices(name, remark->next);
	notice("%s: %s%s", place_text(place_in(name, remark->position)), remark->message,
	       remark->repeats
		       ? scratch_printf(" (and in %s)", plural(remark->repeats, "more place"))
		       : "");
}

struct source source_read(const char *file, const struct file_format *format, const char *key)
{
	struct source source = { input_name(file), format ? format : format_of_file(file), NULL,
				 false };
	struct reading reading = { 0 };
	struct buffer bytes = { 0 };

	require_reader(source.format, file, key);
	if (read_limited_text(file, SETTINGS_MOST_MIB,
			      source.format && source.format->traits & MAY_BE_LATIN1, &bytes))
		notice("%s: not UTF-8, so read as ISO 8859-1", source.name);

	struct span text = span_of(scratch_take(&bytes));

	if (!source.format)
		source.format = guess_format(source.name, text);
	require_reader(source.format, file, key);
	source.root = source.format->read(text, &reading);
	notice_no_break_spaces(&reading, source.root);
	print_notices(source.name, reading.notices);
	for (const struct remark *error = reading.errors; error; error = error->next)
		add_failure_at(place_in(source.name, error->position), "%s", error->message);
	if (!source.root || reading.node_count > SETTINGS_MOST_NODES)
		exit_if_failed();
	assert(source.root); /* a reader gives none only with an error */
	if (source.root->kind != NODE_MAP && source.root->kind != NODE_NULL)
		fail_at(source_place(&source, source.root),
			"expected a map from names to values, not %s",
			source.root->kind == NODE_LIST ? "a list" : "a single value");
	source.is_empty = source.root->kind == NODE_NULL ||
			  (!source.root->first && !(source.format->traits & HAS_TYPES));
	return source;
}
