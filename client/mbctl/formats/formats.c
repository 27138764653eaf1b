/* The table of formats, and telling them apart by a file's name or its first lines. */
#include "client/mbctl/formats/formats.h"

#include "client/mbctl/formats/env.h"
#include "client/mbctl/formats/ini.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/properties.h"
#include "client/mbctl/formats/yaml.h"
#include "client/mbctl/scratch.h"

static const struct file_format formats[] = {
	{ "yaml", " yaml yml ", HAS_TYPES, yaml_read_settings, yaml_write_settings, NULL },
	{ "json", " json jsonc ", HAS_TYPES, json_read_settings, json_write_settings, NULL },
	{ "env", " env dotenv ", HAS_VARIABLES, env_read_settings, env_write_settings, NULL },
	{ "ini", " ini cnf desktop service ", HAS_SECTIONS, ini_read_settings, ini_write_settings,
	  NULL },
	{ "properties", " properties ", DOTS_NEST | MAY_BE_LATIN1, properties_read_settings,
	  properties_write_settings, NULL },
	{ "TOML", " toml ", .conversion = "tomlq ." },
	{ "XML", " xml plist ", .conversion = "xq-python ." },
	{ "HCL", " hcl tf tfvars ", .conversion = "hcl2json" },
};

const struct file_format *format_at(size_t index)
{
	return index < COUNT_OF(formats) ? &formats[index] : NULL;
}

const struct file_format *format_named(const char *name)
{
	const char *word = scratch_printf(" %s ", name);

	for (size_t i = 0; i < COUNT_OF(formats) && !strchr(name, ' '); i++)
		if (strcasestr(formats[i].extensions, word))
			return &formats[i];
	return NULL;
}

/* The last extension that is known counts: .env.local, config.yaml.example. */
const struct file_format *format_of_file(const char *file)
{
	const char *slash = strrchr(file, '/');
	char *name = scratch_copy(span_of(slash ? slash + 1 : file));

	for (char *dot; (dot = strrchr(name, '.')); *dot = '\0')
		if (format_named(dot + 1))
			return format_named(dot + 1);
	return NULL;
}

/* The next line that is neither empty nor a comment, without its indent; "" at the end. */
static const char *next_statement(struct cursor *cursor)
{
	while (*cursor->at) {
		struct span line = trim_blanks(cursor_take_line(cursor));

		if (line.size > 0 && !strchr("#;!", *line.data))
			return scratch_copy(line);
	}
	return "";
}

static bool is_section(const char *line)
{
	const char *end = strrchr(line, ']');

	return *line == '[' && end && end > line + 1 && !strchr("{\"", line[1]) &&
	       !memchr(line, ',', (size_t)(end - line));
}

/* INI has no arrays or tables, so one that is written as in TOML gives that away. */
static bool is_toml(const char *line)
{
	const char *value = strstr(line, " = ");

	return strncmp(line, "[[", 2) == 0 ||
	       (value && (strcmp(value, " = [") == 0 || strncmp(value, " = \"\"\"", 6) == 0));
}

/* Of a file whose first statement is a section or has an =. */
static const char *line_format(struct cursor cursor)
{
	bool has_sections = false, has_only_variables = true;

	for (const char *line; *(line = next_statement(&cursor));) {
		size_t name = strcspn(line, "=");

		if (is_toml(line))
			return "toml";
		has_sections |= is_section(line);
		if (line[name] && memchr(line, '.', name))
			has_only_variables = false;
	}
	return has_sections ? "ini" : has_only_variables ? "env" : "properties";
}

const struct file_format *format_of_text(struct span text)
{
	struct cursor start = cursor_start(text), cursor = start;
	const char *line = next_statement(&cursor), *mark = line + strcspn(line, ":=");
	struct reading trial = { 0 };

	if (*line == '<' && line[1] != '<')
		return format_named("xml");
	if (*line == '{' || strncmp(line, "//", 2) == 0 || strncmp(line, "/*", 2) == 0)
		return format_named(json_read_settings(text, &trial) ||
						    !yaml_read_settings(text, &trial)
					    ? "json"
					    : "yaml");
	if (is_section(line) || (*mark == '=' && *line != '-'))
		return format_named(line_format(start));
	if (!*line || strchr("-%[", *line) || (*mark == ':' && (!mark[1] || is_blank(mark[1]))))
		return format_named("yaml");
	return NULL;
}
