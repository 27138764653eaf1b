/* Finds and reads the files of the configuration. */
#include "daemon/config/config_file.h"

#include "daemon/base/memory.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>

bool config_file_read(const char *path, struct buffer *bytes, struct error *error)
{
	FILE *file = fopen(path, "re");

	if (!file)
		return error_set(error, STATUS_INVALID_DATA, "%s: %s", path, strerror(errno));
	setbuf(file, NULL); /* it may be a key, of which no copy is to stay behind */
	buffer_reserve(bytes, CONFIG_MOST_BYTES + 1);
	bytes->size = fread(bytes->data, 1, CONFIG_MOST_BYTES + 1, file);

	int failure = ferror(file) ? errno : 0;

	fclose(file);
	if (failure)
		return error_set(error, STATUS_INVALID_DATA, "%s: %s", path, strerror(failure));
	return bytes->size <= CONFIG_MOST_BYTES ||
	       error_set(error, STATUS_INVALID_DATA, "%s: a configuration has at most %d bytes",
			 path, CONFIG_MOST_BYTES);
}

char *config_file_in(struct span folder, const char *name)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };

	buffer_append(&path, folder.data, folder.size);
	if (folder.size > 0 && folder.data[folder.size - 1] != '/')
		buffer_append_char(&path, '/');
	buffer_append_string(&path, name);
	return memory_string(buffer_span(&path));
}

char *config_read_file_name(struct shape_error *error, const struct node *node, const char *key,
			    const char *file)
{
	const char *slash = strrchr(file, '/'), *text = shape_text(node, key, error);
	struct span folder = { file, slash ? (size_t)(slash + 1 - file) : 0 };

	if (!text)
		return NULL;
	if (text[0] == '~' || text[0] == '$') {
		shape_error_format(error, node->position,
				   "%s: %c is not expanded here; write the path out", key, text[0]);
		return NULL;
	}

	char *name = config_file_in(text[0] == '/' ? span_of("") : folder, text);

	if (strlen(name) < PATH_MAX)
		return name;
	free(name);
	shape_error_format(error, node->position, "%s is longer than %d bytes", key, PATH_MAX - 1);
	return NULL;
}
