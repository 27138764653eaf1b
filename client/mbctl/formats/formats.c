/* The table of formats, and telling them apart by a file's name. */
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
	{ "properties", " properties ", DOTS_NEST, properties_read_settings,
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
