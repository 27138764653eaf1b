/* Reads GETCONFIG's JSON. The definitions tell where the nesting of names ends and a value starts.
 */
#include "client/mbctl/settings/in_force.h"

#include "client/mbctl/format.h"
#include "client/mbctl/json_reader.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/naming.h"

enum {
	/* A level for each dot of a name, and then those of a json value. */
	MOST_DEPTH = NAME_MOST_BYTES + SETTINGS_MOST_DEPTH + 1
};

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

mb_status configuration_parse(mb_handle handle, const char *path, const char *json,
			      struct configuration *configuration)
{
	CLEANUP(definitions_deinit) struct definitions definitions = { 0 };
	struct buffer settings = { 0 };
	struct syntax_error error;
	mb_status status = definitions_load(handle, path, true, &definitions);

	if (status != MB_OK)
		return status;
	configuration->tree = json_read(
		span_of(json), (struct json_dialect){ MOST_DEPTH, .as_settings = true }, &error);
	if (!configuration->tree)
		fail(EXIT_OTHER, "cannot read the configuration that the daemon gave: %s",
		     error.message);
	add_settings(&settings, &definitions, "", configuration->tree);
	configuration->count = settings.size / sizeof(struct setting);
	configuration->settings = (const void *)scratch_take(&settings);
	return MB_OK;
}

struct configuration configuration_fetch(const struct draft *snapshot, const char *path,
					 unsigned flags)
{
	OWNED char *json = NULL;
	const char *relative = draft_path(snapshot, path);
	struct configuration configuration = { 0 };

	check(mb_get_config(session(), snapshot->handle, relative, flags, &json));
	check(configuration_parse(snapshot->handle, relative, json, &configuration));
	return configuration;
}

struct draft configuration_snapshot(const char *path, unsigned flags)
{
	for (struct draft snapshot = { .path = path };; snapshot.path = key_parent(snapshot.path)) {
		mb_status status = mb_open_key(session(), MB_ROOT, snapshot.path, MB_SNAPSHOT, 0,
					       &snapshot.handle);

		if (status != MB_PATH_NOT_FOUND || !(flags & MB_PARTIAL_PATH)) {
			check(status);
			return snapshot;
		}
	}
}
