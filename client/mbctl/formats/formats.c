/* The table of formats, and telling them apart by a file's name. */
#include "client/mbctl/formats/formats.h"

#include "client/mbctl/formats/conf.h"
#include "client/mbctl/formats/docker.h"
#include "client/mbctl/formats/env.h"
#include "client/mbctl/formats/ini.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/properties.h"
#include "client/mbctl/formats/toml.h"
#include "client/mbctl/formats/yaml.h"
#include "client/mbctl/scratch.h"

static const struct file_format formats[] = {
	{ "yaml", " yaml yml ", HAS_TYPES | KEEPS_CASE, yaml_read_settings,
	  .write = yaml_write_settings },
	{ "json", " json jsonc ", HAS_TYPES, json_read_settings, .write = json_write_settings },
	{ "toml", " toml ", HAS_TYPES | KEEPS_CASE, toml_read_settings,
	  .write = toml_write_settings },
	{ "env", " env dotenv ", HAS_VARIABLES, env_read_settings, .write = env_write_settings,
	  .doubt = env_doubt },
	/* .env.docker is a .env file. */
	{ "docker", "", HAS_VARIABLES, docker_read_settings, .write = docker_write_settings },
	{ "ini", " ini cnf desktop service socket timer mount slice ", HAS_SECTIONS,
	  ini_read_settings, .write = ini_write_settings },
	{ "conf", " conf ", HAS_SECTIONS, conf_read_settings, .write = conf_write_settings },
	{ "properties", " properties ", DOTS_NEST, properties_read_settings,
	  .write = properties_write_settings },
	{ "XML", " xml plist ", .conversion = "xq-python ." },
	{ "HCL", " hcl tf tfvars ", .conversion = "hcl2json" },
};

const struct file_format *format_at(size_t index)
{
	return index < COUNT_OF(formats) ? &formats[index] : NULL;
}

static const struct file_format *format_of_extension(const char *name)
{
	const char *word = scratch_printf(" %s ", name);

	for (size_t i = 0; i < COUNT_OF(formats) && !strchr(name, ' '); i++)
		if (strcasestr(formats[i].extensions, word))
			return &formats[i];
	return NULL;
}

const struct file_format *format_named(const char *name)
{
	for (size_t i = 0; i < COUNT_OF(formats); i++)
		if (strcasecmp(formats[i].name, name) == 0)
			return &formats[i];
	return format_of_extension(name);
}

/* The last extension that is known counts: .env.local, config.yaml.example. */
const struct file_format *format_of_file(const char *file)
{
	const char *slash = strrchr(file, '/');
	char *name = scratch_copy(span_of(slash ? slash + 1 : file));

	for (char *dot; (dot = strrchr(name, '.')); *dot = '\0')
		if (format_of_extension(dot + 1))
			return format_of_extension(dot + 1);
	return NULL;
}
