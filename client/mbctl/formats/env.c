/* Reads and writes .env files. Debian has no C library for them. */
#include "client/mbctl/formats/env.h"

#include "client/mbctl/formats/json.h"
#include "client/mbctl/scratch.h"

#define UPPER_AND_DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
#define VARIABLE_CHARACTERS UPPER_AND_DIGITS "abcdefghijklmnopqrstuvwxyz_"
#define NAME_CHARACTERS VARIABLE_CHARACTERS ".-"

/* Before the cursor's character joins the value: marks it if a shell would expand it. */
static void mark_variable(const struct cursor *cursor, const struct buffer *value,
			  struct buffer *dollars)
{
	if (*cursor->at != '$' || !cursor->at[1] ||
	    !strchr(VARIABLE_CHARACTERS "{($", cursor->at[1]))
		return;
	buffer_printf(dollars, "%*s$", (int)(value->size - dollars->size), "");
}

/* Within double quotes. A backslash that is no escape stays. */
static void take_escape(struct cursor *cursor, struct buffer *value)
{
	static const char letters[] = "nrt\"\\$`\n", meanings[] = "\n\r\t\"\\$`";
	const char *letter = cursor->at[1] ? strchr(letters, cursor->at[1]) : NULL;

	if (!letter)
		buffer_append_char(value, '\\');
	else if (*letter != '\n')
		buffer_append_char(value, meanings[letter - letters]);
	cursor_take(cursor, letter ? 2 : 1);
}

static bool take_quoted(struct remarks *remarks, struct cursor *cursor, struct buffer *value,
			struct buffer *dollars)
{
	struct text_position start = cursor->position;
	char quote = *cursor_take(cursor, 1).data;

	while (*cursor->at && *cursor->at != quote) {
		if (quote == '"' && *cursor->at == '\\') {
			take_escape(cursor, value);
			continue;
		}
		if (quote == '"')
			mark_variable(cursor, value, dollars);
		buffer_append(value, cursor_take(cursor, 1).data, 1);
	}
	if (!*cursor->at) {
		remark_error(remarks, start, "the quote %c is never closed", quote);
		return false;
	}
	cursor_take(cursor, 1);
	return true;
}

static bool is_quote(char character)
{
	return character == '"' || character == '\'';
}

/* Quoted parts may touch, as in 'it'\''s'. */
static bool take_quoted_parts(struct remarks *remarks, struct cursor *cursor, struct buffer *value,
			      struct buffer *dollars)
{
	for (;;) {
		if (*cursor->at == '\\' && is_quote(cursor->at[1]))
			buffer_append(value, cursor_take(cursor, 2).data + 1, 1);
		else if (!is_quote(*cursor->at))
			break;
		else if (!take_quoted(remarks, cursor, value, dollars))
			return false;
	}
	cursor_skip_blanks(cursor);
	if (!*cursor->at || *cursor->at == '\n' || *cursor->at == '#')
		return true;
	remark_error(remarks, cursor->position, "text after the closing quote");
	return false;
}

/* A Windows folder ends with a backslash too, but what follows it is no part of a value. */
static bool continues(const char *at)
{
	if (at[0] != '\\' || at[1] != '\n')
		return false;

	const char *next = at + 2;
	size_t name = strspn(next, VARIABLE_CHARACTERS);

	return is_blank(at[-1]) || !(strchr("\n#", *next) || (name > 0 && next[name] == '=') ||
				     strncmp(next, "export ", 7) == 0);
}

static void take_bare(struct cursor *cursor, struct buffer *value, struct buffer *dollars)
{
	while (*cursor->at && *cursor->at != '\n' &&
	       !(*cursor->at == '#' && is_blank(cursor->at[-1]))) {
		mark_variable(cursor, value, dollars);
		if (continues(cursor->at))
			cursor_take(cursor, 2);
		else
			buffer_append(value, cursor_take(cursor, 1).data, 1);
	}
	while (value->size > 0 && is_blank(value->data[value->size - 1]))
		value->size--;
}

/* As in Node's dotenv, backticks around the whole of a value are quotes. */
static bool take_backticked(struct cursor *cursor, struct buffer *value)
{
	const char *end = *cursor->at == '`' ? strchr(cursor->at + 1, '`') : NULL;

	if (!end || !strchr("#\n", end[1 + strspn(end + 1, " \t")]))
		return false;
	buffer_append(value, cursor->at + 1, (size_t)(end - cursor->at) - 1);
	cursor_take(cursor, (size_t)(end - cursor->at) + 1);
	return true;
}

static struct node *read_value(struct remarks *remarks, struct cursor *cursor)
{
	CLEANUP(buffer_deinit) struct buffer value = { 0 }, dollars = { 0 };
	struct text_position start = cursor->position;
	bool is_plain = !is_quote(*cursor->at);

	if (take_backticked(cursor, &value))
		is_plain = false;
	else if (is_plain)
		take_bare(cursor, &value, &dollars);
	else if (!take_quoted_parts(remarks, cursor, &value, &dollars))
		return NULL;

	struct node *node = node_from_text(scratch_take(&value), is_plain, start);

	node->dollars = dollars.size > 0 ? scratch_take(&dollars) : NULL;
	return node;
}

/* NULL for a line that sets nothing. The rest of the line is left. */
static struct node *read_assignment(struct remarks *remarks, struct cursor *cursor)
{
	cursor_skip_blanks(cursor);
	if (strchr("#\n", *cursor->at))
		return NULL;

	bool exports = strncmp(cursor->at, "export", 6) == 0 && is_blank(cursor->at[6]) &&
		       cursor->at[6 + strspn(cursor->at + 6, " \t")] != '=';

	if (exports) {
		cursor_take(cursor, 6);
		cursor_skip_blanks(cursor);
	}

	struct text_position start = cursor->position;
	struct span name = cursor_take(cursor, strspn(cursor->at, NAME_CHARACTERS));

	cursor_skip_blanks(cursor);
	if (exports && name.size > 0 && strchr("#\n", *cursor->at)) {
		remark_notice(remarks, start, "an export without a value sets nothing");
		return NULL;
	}
	if (name.size == 0 || *cursor->at != '=') {
		remark_error(remarks, cursor->position, "expected NAME=VALUE");
		return NULL;
	}
	cursor_take(cursor, 1);
	cursor_skip_blanks(cursor);

	struct node *value = read_value(remarks, cursor);

	if (value)
		node_name(value, &(struct node){ .text = scratch_copy(name), .position = start });
	return value;
}

struct node *env_read_settings(struct span text, struct remarks *remarks)
{
	struct cursor cursor = cursor_start(text);
	struct node *root = node_make(NODE_MAP, cursor.position), **tail = &root->first;

	for (; *cursor.at && remarks_count_node(remarks, cursor.position);
	     cursor_take_line(&cursor))
		if ((*tail = read_assignment(remarks, &cursor)))
			tail = &(*tail)->next;
	refuse_repeats(remarks, root);
	return root;
}

const char *env_variable(const char *name, bool is_flat)
{
	struct buffer variable = { 0 };

	if (is_flat && !name[strspn(name, VARIABLE_CHARACTERS "-")])
		return name;
	if (*name >= '0' && *name <= '9')
		buffer_append_char(&variable, '_');
	for (const char *at = name; *at; at++) {
		if (*at >= 'a' && *at <= 'z')
			buffer_append_char(&variable, (char)(*at - 'a' + 'A'));
		else if (strchr(UPPER_AND_DIGITS, *at))
			buffer_append_char(&variable, *at);
		else if ((*at & 0xc0) != 0x80)
			buffer_append_char(&variable, '_');
	}
	return scratch_take(&variable);
}

static bool is_of_environment(const struct layout *layout)
{
	return layout_is_of(layout, "env") || layout_is_of(layout, "docker");
}

const char *env_name(const struct setting *setting)
{
	const char *name = setting->name;

	if (setting->layout.is_flat && is_of_environment(&setting->layout) && !strpbrk(name, "= "))
		return name;
	return env_variable(name, setting->layout.is_flat);
}

const char *env_text(const struct setting *setting)
{
	return is_of_environment(&setting->layout) ? node_written_text(setting->value)
						   : node_flat_text(setting->value);
}

const char *env_obstacle(const struct configuration *configuration)
{
	struct node variables = { .kind = NODE_MAP };

	for (size_t i = configuration->count; i-- > 0;) {
		const struct setting *setting = &configuration->settings[i];
		struct node *variable = scratch_allocate(sizeof(*variable));

		if (strstr(node_flat_text(setting->value), NODE_NUL))
			return scratch_printf("%s has a NUL character, which no variable can hold",
					      setting->name);
		*variable = (struct node){ .next = variables.first,
					   .name = env_name(setting),
					   .text = setting->name };
		variables.first = variable;
	}
	for (struct node **each = node_sorted(&variables, strcmp); each[0] && each[1]; each++)
		if (strcmp(each[0]->name, each[1]->name) == 0)
			return scratch_printf("%s and %s would both be the variable %s",
					      each[0]->text, each[1]->text, each[0]->name);
	return NULL;
}

/* A last backslash would make python-dotenv and Compose pass over a single closing quote. */
static bool takes_single_quotes(const char *text)
{
	return !strchr(text, '\'') && (!*text || text[strlen(text) - 1] != '\\');
}

/* In double quotes. Node's dotenv takes no backslash away, so none is added without need. */
static bool needs_escape(const char *at)
{
	if (*at == '\\')
		return strchr("abfnrtv0\"'\\$`\r\n", at[1]);
	if (*at == '$')
		return !strchr(" \t.,:;/%)'", at[1]);
	return *at == '"' || *at == '`';
}

static void append_quoted(struct buffer *out, const char *text)
{
	char quote = takes_single_quotes(text) ? '\'' : '"';

	buffer_append_char(out, quote);
	for (const char *at = text; *at; at++) {
		if (quote == '"' && needs_escape(at))
			buffer_append_char(out, '\\');
		buffer_append_char(out, *at);
		/* Together they would be the end of a line in a file from Windows. */
		if (at[0] == '\r' && at[1] == '\n')
			buffer_printf(out, "%c%c", quote, quote);
	}
	buffer_append_char(out, quote);
}

/* Those that read append_quoted's text as another, or NULL. sh and systemd never do. */
static const char *misreaders(const char *text)
{
	/* python-dotenv expands ${NAME} in any quotes. */
	bool node = strchr(text, '\r'), python = node || strstr(text, "${");

	if (takes_single_quotes(text)) {
		python |= strstr(text, "\\\\") != NULL;
	} else {
		for (const char *at = text; *at; at++) {
			node |= needs_escape(at);
			python |=
				needs_escape(at) && (strchr("$`", *at) || (*at == '\\' && !at[1]));
		}
	}
	if (node && python)
		return "dotenv for Node and python-dotenv";
	return node ? "dotenv for Node" : python ? "python-dotenv" : NULL;
}

static const char *value_doubt(const struct setting *setting)
{
	const char *readers = misreaders(env_text(setting));

	return readers ? scratch_printf(
				 "%s will not be read back as it is by %s; no spelling suits "
				 "both them and sh",
				 env_name(setting), readers)
		       : NULL;
}

const char *env_doubt(const struct setting *setting)
{
	const char *name = env_name(setting), *doubt = value_doubt(setting);

	if (!doubt && (name[strspn(name, VARIABLE_CHARACTERS)] || (*name >= '0' && *name <= '9')))
		return scratch_printf(
			"%s will not be read by sh or systemd, which take no such name", name);
	return doubt;
}

const char *env_write_settings(struct buffer *out, const struct configuration *configuration)
{
	const char *obstacle = env_obstacle(configuration);

	for (size_t i = 0; i < configuration->count && !obstacle; i++) {
		const struct setting *setting = &configuration->settings[i];
		const char *name = env_name(setting), *text = env_text(setting);
		const char *doubt = value_doubt(setting);

		/* Docker's names may have anything in them, which sh would run. */
		if (name[strspn(name, NAME_CHARACTERS)])
			return scratch_printf("%s cannot be a name in a .env file", name);
		if (doubt)
			buffer_printf(out, "# %s\n", doubt);
		buffer_printf(out, "%s=", name);
		if (text[strspn(text, NAME_CHARACTERS "/:,@%+=")] ||
		    (spells_literal(text) && !setting->value->is_literal))
			append_quoted(out, text);
		else
			buffer_append_string(out, text);
		buffer_append_char(out, '\n');
	}
	return obstacle;
}
