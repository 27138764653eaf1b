/* Reads GETCONFIG's JSON. Only the definitions tell a nested name from a map that is a value. */
#include "client/mbctl/settings/in_force.h"

#include "client/common/replies.h"
#include "client/mbctl/format.h"
#include "client/mbctl/json_reader.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/naming.h"

enum {
	/* A level for each dot of a name, and then those of a json value. */
	MOST_DEPTH = NAME_MOST_BYTES + SETTINGS_MOST_DEPTH + 1
};

const struct node *configuration_tree(const char *json)
{
	struct syntax_error error;
	const struct node *tree = json_read(
		span_of(json), (struct json_dialect){ MOST_DEPTH, .as_settings = true }, &error);

	if (!tree)
		fail(EXIT_OTHER, "cannot read the configuration that the daemon gave: %s",
		     error.message);
	return tree;
}

static void add_settings(struct buffer *settings, const struct definitions *definitions,
			 const char *prefix, const struct node *map)
{
	NODE_EACH (value, map) {
		const char *name = scratch_printf("%s%s", prefix, value->name);
		const struct definition *definition = definition_exact(definitions, name);
		struct setting setting = { name, value, { 0 } };

		if (value->kind == NODE_MAP && !(definition && definition->syntax == SYNTAX_JSON)) {
			add_settings(settings, definitions, scratch_printf("%s.", name), value);
			continue;
		}
		if (definition)
			setting.layout = definition->layout;
		buffer_append(settings, &setting, sizeof(setting));
	}
}

/* The scope's definitions or, outside a scope, the global ones. */
static mb_status fetch_definitions(const struct open_key *key, const char *path, mb_reply **reply)
{
	struct request request = { 0 };

	request_add(&request, "GETSCOPE", number_text(key->handle), relative_path(key, path));

	mb_status status = request_try(&request, reply);

	if (status != MB_OK || *field_text(*reply, "scope"))
		return status;
	mb_free(*reply);
	return schema_fetch(session(), NULL, reply);
}

bool configuration_parse(const struct open_key *key, const char *path, const char *json,
			 struct configuration *configuration)
{
	struct buffer settings = { 0 };
	mb_reply *reply;

	if (!succeeded(fetch_definitions(key, path, &reply)))
		return false;

	CLEANUP(definitions_deinit) struct definitions definitions = definitions_index(reply);

	configuration->tree = configuration_tree(json);
	add_settings(&settings, &definitions, "", configuration->tree);
	configuration->count = settings.size / sizeof(struct setting);
	configuration->settings = (const void *)scratch_take(&settings);
	return true;
}
