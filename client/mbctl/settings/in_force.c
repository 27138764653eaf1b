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

struct configuration configuration_fetch(const struct draft *snapshot, const char *path,
					 unsigned flags)
{
	const char *relative = draft_path(snapshot, path);
	struct request request = { 0 };
	struct buffer settings = { 0 };
	struct syntax_error error;

	request_add(&request, "GETCONFIG", number_text(snapshot->handle), relative);
	if (flags & MB_PARTIAL_PATH)
		request_add(&request, "PARTIAL_PATH");
	if (flags & MB_REVEAL)
		request_add(&request, "REVEAL");

	OWNED mb_reply *reply = request_send(&request);
	CLEANUP(definitions_deinit)
	struct definitions definitions = definitions_fetch(snapshot->handle, relative, true);
	struct configuration configuration = {
		.tree = json_read(span_of(mb_reply_string(reply)),
				  (struct json_dialect){ MOST_DEPTH, .as_settings = true }, &error)
	};

	if (!configuration.tree)
		fail(EXIT_OTHER, "cannot read the configuration of %s: %s", path, error.message);
	add_settings(&settings, &definitions, "", configuration.tree);
	configuration.count = settings.size / sizeof(struct setting);
	configuration.settings = (const void *)scratch_take(&settings);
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
