/* Gathers and checks what `render` is to do. An option overrides the file's entry of the same name.
 */
#include "client/mbctl/programs/recipe.h"

#include "client/mbctl/document.h"
#include "client/mbctl/format.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "protocol/yaml/shape.h"

#include <stdlib.h>

enum {
	USUAL_TIMEOUT_MS = 10000,
	MOST_TIMEOUT_MS = 180000, /* three of them must fit in a guard's time-out */
};

struct sources {
	const struct invocation *invocation;
	const struct node *file; /* or NULL */
};

static const struct node *entry(const struct sources *sources, const char *name)
{
	const struct node *node = node_find(sources->file, name);

	return node && node->kind != NODE_NULL ? node : NULL;
}

static const char *typed_text(const struct node *node)
{
	const char *text = node_text(node);
	const char *fault = node->is_plain ? shape_pasted_fault(span_of(text)) : NULL;

	if (fault)
		fail_at(node_place(node), "%s %s", node->name, fault);
	return text;
}

static const char *text_of(const struct sources *sources, enum option option)
{
	const struct node *node = entry(sources, option_rows[option].name);

	return node && !option_given(sources->invocation, option)
		       ? typed_text(node)
		       : option_text(sources->invocation, option);
}

static bool is_on(const struct sources *sources, enum option option)
{
	const struct node *node = entry(sources, option_rows[option].name);

	return option_given(sources->invocation, option) || (node && node_boolean(node));
}

/* In a file it is true, false or the number. */
static uint64_t nearest_of(const struct sources *sources)
{
	const char *text = text_of(sources, OPTION_NEAREST);
	uint64_t levels;

	return text && text_to_number(span_of(text), &levels) ? levels
							      : is_on(sources, OPTION_NEAREST);
}

static const char *path_of(const struct sources *sources)
{
	const struct node *node = entry(sources, "path");

	if (sources->invocation->count > 0)
		return argument_key(sources->invocation, 0);
	if (!node)
		fail_usage(sources->invocation, "render needs PATH");
	return key_normalize(typed_text(node));
}

static uint32_t timeout_of(const struct sources *sources)
{
	const char *text = text_of(sources, OPTION_TIMEOUT);
	uint64_t number = USUAL_TIMEOUT_MS;

	if (text &&
	    (!text_to_number(span_of(text), &number) || number == 0 || number > MOST_TIMEOUT_MS))
		fail_usage(sources->invocation,
			   "the timeout is from 1 to %d milliseconds, not \"%s\"", MOST_TIMEOUT_MS,
			   text);
	return (uint32_t)number;
}

/* Always octal, however YAML would read it. Its owner has to read the file, to compare the text. */
static mode_t mode_of(const struct sources *sources)
{
	const char *text = text_of(sources, OPTION_MODE);

	if (!text)
		return 0;

	const char *digits = text + (strncmp(text, "0o", 2) == 0 ? 2 : *text == '0');

	if (strlen(digits) != 3 || strspn(digits, "01234567") != 3 || *digits < '4')
		fail_usage(
			sources->invocation,
			"the mode is three octal digits from 400 to 777, such as 640, not \"%s\"",
			text);
	return (mode_t)strtoul(digits, NULL, 8);
}

static const struct file_format *format_of(const struct sources *sources,
					   const struct target *target)
{
	const char *name = text_of(sources, OPTION_FORMAT);
	const struct file_format *format = name ? format_named(name) : format_of_file(target->out);

	if (target->generator && name)
		fail_usage(sources->invocation, "--format and --with exclude each other");
	if (target->generator)
		return NULL;
	if (name && !(format && format->write))
		fail_usage(sources->invocation, "the format is " FORMAT_NAMES ", not \"%s\"", name);
	if (!format || !format->write)
		fail_usage(sources->invocation,
			   "the name %s does not tell the format; give --format or --with",
			   target->out);
	return format;
}

static void add_target(struct recipe *recipe, const struct sources *sources,
		       struct view_request *part)
{
	struct target *target = &recipe->targets[recipe->count++];
	const struct node *key = entry(sources, "key");

	*target = (struct target){ .out = text_of(sources, OPTION_OUT),
				   .mode = mode_of(sources),
				   .generator = text_of(sources, OPTION_WITH),
				   .check = text_of(sources, OPTION_CHECK) };
	if (!target->out || !*target->out)
		fail_usage(sources->invocation, "render needs --out FILE");
	target->format = format_of(sources, target);
	if (key && *typed_text(key) == '/')
		fail_at(node_place(key), "key is relative to path, so it cannot start with /");
	part->below = key ? key_normalize(typed_text(key)) : NULL;
	part->with_children = target->generator;
	if (target->check && !strstr(target->check, "{}"))
		notice("--check has no {}, so it is not told the name of the new file; it gets the "
		       "text on its standard input");
}

static void check_file_entry(const struct recipe *recipe, const struct node *file)
{
	static const char *const names[] = {
		"out", "key", "format", "with", "check", "mode", NULL
	};

	if (!node_expect_names(file, names))
		exit_failed();

	const struct node *out = entry(&(struct sources){ .file = file }, "out");

	if (!out)
		fail_at(node_place(file), "each of the files needs out");
	if (recipe->count == RECIPE_MOST_FILES)
		fail_at(node_place(file), "there may be at most %d files", RECIPE_MOST_FILES);
	for (size_t i = 0; i < recipe->count; i++)
		if (strcmp(recipe->targets[i].out, typed_text(out)) == 0)
			fail_at(node_place(out), "%s is among the files already", typed_text(out));
}

static void add_targets(struct recipe *recipe, const struct sources *sources,
			const struct node *files)
{
	static const enum option of_one[] = { OPTION_OUT, OPTION_FORMAT, OPTION_WITH, OPTION_CHECK,
					      OPTION_MODE };
	struct view_request *part = &recipe->source;

	if (!node_expect(files, NODE_LIST))
		exit_failed();
	if (!node_first(files))
		fail_at(node_place(files), "files is empty");
	for (size_t i = 0; i < COUNT_OF(of_one); i++)
		if (text_of(sources, of_one[i]))
			fail_at(node_place(files), "with files, %s belongs in each of them",
				option_rows[of_one[i]].name);
	NODE_EACH (file, files) {
		check_file_entry(recipe, file);
		if (recipe->count > 0)
			part = part->next = scratch_allocate(sizeof(*part));
		add_target(recipe, &(struct sources){ sources->invocation, file }, part);
	}
}

struct recipe recipe_read(const struct invocation *invocation)
{
	static const char *const names[] = { "path",	   "out",     "format",	 "with",
					     "check",	   "reload",  "watch",	 "guard",
					     "reveal",	   "nearest", "timeout", "mode",
					     "guard-name", "files",   "health",	 NULL };
	const char *file = option_text(invocation, OPTION_SETTINGS);
	struct sources sources = { invocation,
				   file ? document_read(text_file_of(file, invocation),
							"path, out and the other options of render")
					: NULL };

	if (file) {
		node_expect_names(sources.file, names);
		exit_if_failed();
	}

	struct recipe recipe = {
		.source = { .path = path_of(&sources),
			    .nearest = nearest_of(&sources),
			    .reveal = is_on(&sources, OPTION_REVEAL) },
		.targets = scratch_allocate(RECIPE_MOST_FILES * sizeof(struct target)),
		.reload = text_of(&sources, OPTION_RELOAD),
		.health = text_of(&sources, OPTION_HEALTH),
		.timeout_ms = timeout_of(&sources),
		/* A unit gives a name to every file, whether that guards or not. */
		.guards = is_on(&sources, OPTION_GUARD) ||
			  (!file && option_given(invocation, OPTION_GUARD_NAME)),
		.guard_name = text_of(&sources, OPTION_GUARD_NAME)
	};

	if (entry(&sources, "files"))
		add_targets(&recipe, &sources, entry(&sources, "files"));
	else
		add_target(&recipe, &sources, &recipe.source);
	recipe.name = recipe.count == 1 ? recipe.targets->out
					: scratch_printf("%s (and %s)", recipe.targets->out,
							 plural(recipe.count - 1, "more file"));
	recipe.watches = recipe.guards || is_on(&sources, OPTION_WATCH);
	if (recipe.watches && option_given(invocation, OPTION_FILE))
		fail_usage(invocation, "--file does not change, so there is nothing to watch");
	if (!recipe.watches && option_given(invocation, OPTION_HEALTH))
		fail_usage(invocation, "--health needs --watch");
	return recipe;
}
