/*
 * A key's name may be anything. So each byte that would give a folder's name another meaning, to
 * Linux, to git, to a checkout on another system or to our own reader, is written as in a URL.
 */
#include "client/mbctl/folder/names.h"

#include "client/mbctl/scratch.h"
#include "protocol/path.h"
#include "protocol/text.h"

#include <ctype.h>
#include <stdlib.h>
#include <utf8proc.h>

enum {
	PIECE_MOST_BYTES = 240, /* NAME_MAX, less room for one more character and NAME_GOES_ON */
};

const char *const key_file_names[] = { "schema.yaml", "values.yaml", "secrets.yaml" };

const char *key_file_meant(const char *name)
{
	static const char *const endings[] = {
		".yaml",      ".yml",	   ".json",	".enc.yaml",
		".sops.yaml", ".yaml.age", ".yaml.gpg", ".yaml.enc"
	};

	for (size_t file = 0; file < KEY_FILE_COUNT; file++) {
		size_t stem = strcspn(key_file_names[file], ".");

		if (strncasecmp(name, key_file_names[file], stem) != 0)
			continue;
		for (size_t i = 0; i < COUNT_OF(endings); i++)
			if (strcasecmp(name + stem, endings[i]) == 0)
				return key_file_names[file];
	}
	return NULL;
}

/* On macOS, git would take the other forms for the composed one. */
static bool is_composed(const char *name)
{
	char *composed = (char *)utf8proc_NFC((const utf8proc_uint8_t *)name);
	bool is_same = composed && strcmp(composed, name) == 0;

	free(composed);
	return is_same;
}

/* `rest` would begin a folder's name. git refuses git~1, which is .git to Windows. */
static bool misleads(const char *rest)
{
	return *rest == '.' || strncasecmp(rest, "git~", 4) == 0 || key_file_meant(rest);
}

static void append_name(struct buffer *out, const char *name)
{
	bool keeps_unicode = is_composed(name);
	size_t start = out->size;

	for (const char *at = name; *at; at++) {
		unsigned char byte = (unsigned char)*at;

		if (out->size - start > PIECE_MOST_BYTES && (byte & 0xc0) != 0x80) {
			buffer_append_string(out, NAME_GOES_ON "/");
			start = out->size;
		}
		if (byte < ' ' || byte == 0x7f || strchr("%<>:\"|?*", byte) ||
		    (byte > 0x7f && !keeps_unicode) || (out->size == start && misleads(at)) ||
		    (!at[1] && strchr(". ", byte)))
			buffer_printf(out, "%%%02X", byte);
		else
			buffer_append_char(out, *at);
	}
}

const char *folder_of_key(const char *path)
{
	struct buffer folder = { 0 };

	for (struct span name; path_next(&path, &name);) {
		buffer_append_string(&folder, folder.size ? "/" : "");
		append_name(&folder, scratch_copy(name));
	}
	return scratch_take(&folder);
}

const char *key_name_of_folder(const char *name, bool *goes_on)
{
	struct buffer bytes = { 0 };
	const char *at = name;

	while (*at && strcmp(at, NAME_GOES_ON) != 0) {
		bool is_escape = *at == '%' && isxdigit((unsigned char)at[1]) &&
				 isxdigit((unsigned char)at[2]);

		if (is_escape)
			text_from_hex((struct span){ at + 1, 2 }, &bytes);
		else
			buffer_append_char(&bytes, *at);
		at += is_escape ? 3 : 1;
	}

	size_t size = bytes.size;
	const char *decoded = scratch_take(&bytes);

	*goes_on = *at;
	return size > 0 && strcspn(decoded, "/\\") == size ? decoded : NULL;
}
