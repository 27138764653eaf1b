/* Reads and writes Docker's files of variables. */
#include "client/mbctl/formats/docker.h"

#include "client/mbctl/formats/env.h"
#include "client/mbctl/scratch.h"

enum {
	LINE_MOST_BYTES = 64 * 1024 /* that of Go's bufio.Scanner, with the line's end */
};

static struct node *read_variable(struct remarks *remarks, struct cursor *cursor)
{
	struct node key = { .position = cursor->position };

	key.text = scratch_copy(cursor_take(cursor, strcspn(cursor->at, "= \t\n")));
	if (!*key.text || !strchr("=\n", *cursor->at)) {
		remark_error(remarks, cursor->position, "expected NAME=VALUE");
		return NULL;
	}
	if (*cursor->at != '=') {
		remark_notice(remarks, key.position, "a name without a value sets nothing");
		return NULL;
	}
	cursor_take(cursor, 1);

	struct text_position start = cursor->position;
	struct node *value = node_from_text(
		scratch_copy(cursor_take(cursor, strcspn(cursor->at, "\n"))), true, start);

	if (*value->text == '"' || *value->text == '\'')
		remark_notice(remarks, start, "as in Docker, the quotes are part of the value");
	node_name(value, &key);
	return value;
}

struct node *docker_read_settings(struct span text, struct remarks *remarks)
{
	struct cursor cursor = cursor_start(text);
	struct node *root = node_make(NODE_MAP, cursor.position), **tail = &root->first;

	for (; *cursor.at && remarks_count_node(remarks, cursor.position);
	     cursor_take_line(&cursor)) {
		cursor_skip_blanks(&cursor);
		if (!strchr("#\n", *cursor.at) && (*tail = read_variable(remarks, &cursor)))
			tail = &(*tail)->next;
	}
	refuse_repeats(remarks, root);
	return root;
}

const char *docker_write_settings(struct buffer *out, const struct configuration *configuration)
{
	const char *obstacle = env_obstacle(configuration);

	for (size_t i = 0; i < configuration->count && !obstacle; i++) {
		const struct setting *setting = &configuration->settings[i];
		const char *line = scratch_printf("%s=%s", env_name(setting), env_text(setting));
		size_t size = strlen(line);

		if (strchr(line, '\n') || line[size - 1] == '\r')
			return scratch_printf("%s has a line end, which Docker's file cannot hold",
					      setting->name);
		if (size >= LINE_MOST_BYTES)
			return scratch_printf(
				"%s is too long for Docker, which reads %d bytes a line",
				setting->name, LINE_MOST_BYTES);
		buffer_printf(out, "%s\n", line);
	}
	return obstacle;
}
