/* Chooses a file's reader, and passes on what it remarks. */
#include "client/mbctl/settings/source.h"

#include "client/mbctl/format.h"
#include "client/mbctl/json_reader.h"
#include "client/mbctl/scratch.h"

#include <assert.h>

enum {
	MOST_LISTED_DOCUMENTS = 50
};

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

	if (format->read)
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

static const struct file_format *require_format_of(const char *file)
{
	const struct file_format *format = format_of_file(file);

	if (!format) {
		failure.hint = "Give --format with one of " FORMAT_NAMES ".";
		fail_at((struct place){ .file = file }, "the name does not tell the format");
	}
	return format;
}

/* Standard input is YAML, and so JSON; but libyaml refuses surrogate pairs and long names. */
static const struct file_format *format_of_standard_input(struct span text)
{
	const struct json_dialect strict = { .most_depth = SETTINGS_MOST_DEPTH };
	struct syntax_error ignored;

	return format_named(json_read(text, strict, &ignored) ? "json" : "yaml");
}

static bool has_no_break_end(const char *text)
{
	size_t size = strlen(text);

	return size >= 2 &&
	       (memcmp(text, "\xc2\xa0", 2) == 0 || memcmp(text + size - 2, "\xc2\xa0", 2) == 0);
}

/* They come with text that is pasted from a web page, and cannot be seen. */
static void notice_no_break_spaces(struct remarks *remarks, const struct node *parent)
{
	NODE_EACH (node, parent) {
		if ((node->name && has_no_break_end(node->name)) ||
		    (node->kind == NODE_SCALAR && node->is_plain && has_no_break_end(node->text)))
			remark_notice(remarks, node->position,
				      "a no-break space is kept as part of this name or value");
		if (node->kind == NODE_SCALAR && node->is_plain && strstr(node->text, ":\xc2\xa0"))
			remark_notice(remarks, node->position,
				      "a no-break space follows the colon, so this is one value");
		notice_no_break_spaces(remarks, node);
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

/* Spring's documents are told apart by their profiles, and others best by their first names. */
static const char *profile_in(const struct node *map, const char *prefix)
{
	NODE_EACH (member, map->kind == NODE_MAP ? map : NULL) {
		const char *name = scratch_printf("%s%s", prefix, member->name), *found = NULL;

		if (member->kind == NODE_SCALAR &&
		    (strcmp(name, "spring.config.activate.on-profile") == 0 ||
		     strcmp(name, "spring.profiles") == 0))
			return member->text;
		if (strncmp(name, "spring", strlen("spring")) == 0 &&
		    (found = profile_in(member, scratch_printf("%s.", name))))
			return found;
	}
	return NULL;
}

static void append_document(struct buffer *out, const struct node *document, size_t number)
{
	const char *profile = profile_in(document, "");
	const struct node *first = document->kind == NODE_MAP ? document->first : NULL;

	buffer_printf(out, "%s%zu at line %u", number > 1 ? ", " : "", number,
		      document->position.line);
	if (profile)
		buffer_printf(out, " (profile %s)", printable(profile));
	else if (first)
		buffer_printf(out, " (%s%s)", printable(first->name), first->next ? ", ..." : "");
}

static const struct node *choose_document(const struct source *source,
					  const struct invocation *invocation)
{
	const char *wanted = option_text(invocation, OPTION_DOCUMENT);
	struct buffer list = { 0 };
	uint64_t number = 0;
	size_t count = 0;

	if (wanted && (!text_to_number(span_of(wanted), &number) || number == 0))
		fail_usage(invocation, "--document takes a number from 1, not \"%s\"", wanted);
	if (!wanted && !source->root->next)
		return source->root;
	for (const struct node *document = source->root; document; document = document->next) {
		if (++count == number) {
			buffer_deinit(&list);
			return document;
		}
		if (count <= MOST_LISTED_DOCUMENTS)
			append_document(&list, document, count);
	}
	failure.hint = scratch_printf("--document N takes one: %s%s.", scratch_take(&list),
				      count > MOST_LISTED_DOCUMENTS ? ", ..." : "");
	fail_at((struct place){ .file = source->name }, "the file has %s",
		plural(count, "document"));
}

static void pass_on_remarks(const struct source *source, struct remarks *remarks)
{
	for (const struct node *document = source->root; document; document = document->next)
		notice_no_break_spaces(remarks, document);
	print_notices(source->name, remarks->notices);
	for (const struct remark *error = remarks->errors; error; error = error->next)
		add_failure_at(place_in(source->name, error->position), "%s", error->message);
}

static bool has_map(const struct source *source)
{
	return source->root->kind == NODE_MAP || source->root->kind == NODE_NULL ||
	       add_failure_at(source_place(source, source->root),
			      "expected a map from names to values, not %s",
			      source->root->kind == NODE_LIST ? "a list" : "a single value");
}

bool source_from_yaml(struct source *source, const char *name, const char *text, bool is_secret)
{
	struct remarks remarks = { 0 };

	*source = (struct source){ name, .format = format_named("yaml") };
	source->root = source->format->read(span_of(text), &remarks);
	/* A password that starts with ! would be quoted as a tag. */
	for (struct remark *error = remarks.errors; error && is_secret; error = error->next)
		if (strncmp(error->message, "the tag ", strlen("the tag ")) == 0)
			error->message = "put a value that starts with ! in quotes";
	pass_on_remarks(source, &remarks);
	if (remarks.errors)
		return false;
	if (source->root->next)
		return add_failure_at(
			source_place(source, source->root->next),
			"a second document begins here, and the file can have only one");
	source->is_empty = source->root->kind == NODE_NULL;
	return has_map(source);
}

struct source source_read(const char *name, const struct invocation *invocation, const char *key)
{
	struct text_file file = text_file_of(name, invocation);
	const struct file_format *format = format_option(invocation);
	struct source source = { .name = input_name(file.name) };
	struct remarks remarks = { 0 };
	struct buffer bytes = { 0 };

	if (!format && strcmp(file.name, "-") != 0)
		format = require_format_of(file.name);
	if (format)
		require_reader(format, file.name, key);
	file.most_mib = SETTINGS_MOST_MIB;
	read_text(file, &bytes);

	struct span text = span_of(scratch_take(&bytes));

	source.format = format ? format : format_of_standard_input(text);
	source.root = source.format->read(text, &remarks);
	if (!format &&
	    (!source.root || source.root->kind == NODE_SCALAR || source.root->kind == NODE_LIST))
		failure.hint = "Standard input is read as YAML; --format chooses another.";
	pass_on_remarks(&source, &remarks);
	if (!source.root || remarks.node_count > SETTINGS_MOST_NODES)
		exit_if_failed();
	assert(source.root); /* a reader gives none only with an error */
	source.root = choose_document(&source, invocation);
	if (!has_map(&source))
		exit_failed();
	source.is_empty = source.root->kind == NODE_NULL ||
			  (!source.root->first && !(source.format->traits & HAS_TYPES));
	return source;
}
