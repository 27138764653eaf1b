/*
 * A failing check often quotes the file, where a secret stands escaped. To find it there, each
 * format's writer is given the secret, so that no format's escapes are repeated here.
 */
#include "client/mbctl/programs/secrets.h"

#include "client/mbctl/formats/formats.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/in_force.h"
#include "protocol/text.h"

/*
 * Markers around the secret, to find it in a writer's output. No format escapes the angles, and the
 * quote makes env use double quotes, where it escapes the most.
 */
#define OPENING "'<<"
#define CLOSING ">>"

struct secret {
	struct secret *next;
	const char *text;
};

struct search {
	const char *text;
	bool *is_secret; /* for each of its bytes */
};

static void note(struct secret **secrets, const char *text)
{
	if (!text || !*text)
		return;

	struct secret *secret = scratch_allocate(sizeof(*secret));

	*secret = (struct secret){ *secrets, scratch_copy(span_of(text)) };
	*secrets = secret;
}

/* Formats lay out a list or a map in their own ways, so each part is a secret by itself. */
static void note_parts(struct secret **secrets, const struct node *value)
{
	if (value->kind == NODE_SCALAR)
		note(secrets, value->text);
	NODE_EACH (part, value) {
		if (value->kind == NODE_MAP)
			note(secrets, part->name);
		note_parts(secrets, part);
	}
}

static void note_differences(struct secret **secrets, const struct node *hidden,
			     const struct node *revealed)
{
	if (hidden->kind == NODE_SCALAR && strcmp(hidden->text, SECRET_PLACEHOLDER) == 0)
		note_parts(secrets, revealed);
	for (hidden = node_first(hidden), revealed = node_first(revealed); hidden && revealed;
	     hidden = hidden->next, revealed = revealed->next)
		note_differences(secrets, hidden, revealed);
}

void secrets_note_revealed(struct secret **secrets, const char *hidden, const char *revealed)
{
	note_differences(secrets, configuration_tree(hidden), configuration_tree(revealed));
}

void secrets_pack(const struct secret *secrets, struct buffer *packed)
{
	for (; secrets; secrets = secrets->next)
		buffer_append(packed, secrets->text, strlen(secrets->text) + 1);
}

void secrets_unpack(struct secret **secrets, struct span packed)
{
	for (size_t at = 0; at < packed.size; at += strlen(packed.data + at) + 1)
		note(secrets, packed.data + at);
}

/* As the format writes it inside a value; the text itself if it cannot. */
static const char *as_written(const struct file_format *format, const char *text)
{
	struct node value = { .kind = NODE_SCALAR,
			      .name = "a",
			      .text = scratch_printf(OPENING "%s" CLOSING, text) };
	struct configuration configuration = {
		&(struct node){ .kind = NODE_MAP, .first = &value },
		&(struct setting){ value.name, &value, .layout = { 0 } }, 1
	};
	struct buffer out = { 0 };
	bool is_written = format->write && !format->write(&out, &configuration);
	const char *file = scratch_take(&out), *start = strstr(file, "<<");

	if (!is_written || !start)
		return text;
	start += strlen("<<");
	return scratch_copy((struct span){ start, (size_t)(strrchr(start, '>') - 1 - start) });
}

static void mark(const struct search *search, const char *spelling)
{
	size_t size = strlen(spelling);

	for (const char *at = search->text; size > 0 && (at = strstr(at, spelling)); at++)
		memset(search->is_secret + (at - search->text), true, size);
}

/* A format that has only text holds a list as JSON, and so escapes its items twice. */
static void mark_spellings(const struct search *search, const char *text)
{
	void *scratch = scratch_mark();
	const char *in_json = as_written(format_named("json"), text);

	mark(search, text);
	for (size_t i = 0; format_at(i); i++) {
		mark(search, as_written(format_at(i), text));
		if (strcmp(in_json, text) != 0)
			mark(search, as_written(format_at(i), in_json));
	}
	scratch_release(scratch);
}

/* A check often quotes only the line that it stumbled on. */
static void mark_lines(const struct search *search, const char *text)
{
	for (size_t size; *text; text += size + (text[size] != '\0')) {
		size = strcspn(text, "\r\n");
		mark_spellings(search, scratch_copy(text_trim((struct span){ text, size })));
	}
}

const char *secrets_hide(const struct secret *secrets, const char *text)
{
	struct search search = { text, scratch_allocate(strlen(text) + 1) };
	struct buffer shown = { 0 };

	for (const struct secret *secret = secrets; secret; secret = secret->next) {
		mark_spellings(&search, secret->text);
		if (strpbrk(secret->text, "\r\n"))
			mark_lines(&search, secret->text);
	}
	for (size_t i = 0; text[i]; i++) {
		if (!search.is_secret[i])
			buffer_append_char(&shown, text[i]);
		else if (i == 0 || !search.is_secret[i - 1])
			buffer_append_string(&shown, SECRET_PLACEHOLDER);
	}
	return scratch_take(&shown);
}
