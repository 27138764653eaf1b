/* Reads GETCONFIG's JSON. Only the definitions tell a nested name from a map that is a value. */
#include "client/mbctl/settings/in_force.h"

#include "client/common/replies.h"
#include "client/mbctl/format.h"
#include "client/mbctl/json_reader.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/naming.h"

#include <stdlib.h>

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

struct found {
	struct setting setting;
	uint64_t order;
	size_t rank; /* in the JSON */
};

static void find_settings(struct buffer *all, const struct definitions *definitions,
			  const char *prefix, const struct node *map)
{
	NODE_EACH (value, map) {
		const char *name = scratch_printf("%s%s", prefix, value->name);
		const struct definition *definition = definition_exact(definitions, name);
		struct found found = { { .name = name, .value = value }, UINT64_MAX, all->size };

		if (value->kind == NODE_MAP && !(definition && definition->syntax == SYNTAX_JSON)) {
			find_settings(all, definitions, scratch_printf("%s.", name), value);
			continue;
		}
		if (definition)
			found.setting.layout = definition->layout;
		if (definition && definition->order)
			found.order = definition->order;
		buffer_append(all, &found, sizeof(found));
	}
}

static int compare_found(const void *left, const void *right)
{
	const struct found *a = left, *b = right;

	if (a->order != b->order)
		return a->order < b->order ? -1 : 1;
	return (a->rank > b->rank) - (a->rank < b->rank);
}

/* The JSON has the members of an object together, though others were defined between them. */
static struct setting *list_settings(const struct node *tree, const struct definitions *definitions,
				     size_t *count)
{
	struct buffer all = { 0 };

	find_settings(&all, definitions, "", tree);
	*count = all.size / sizeof(struct found);

	struct found *found = (void *)scratch_take(&all);
	struct setting *settings = scratch_allocate((*count + 1) * sizeof(*settings));

	qsort(found, *count, sizeof(*found), compare_found);
	for (size_t i = 0; i < *count; i++)
		settings[i] = found[i].setting;
	return settings;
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
	mb_reply *reply;

	if (!succeeded(fetch_definitions(key, path, &reply)))
		return false;

	CLEANUP(definitions_deinit) struct definitions definitions = definitions_index(reply);

	configuration->tree = configuration_tree(json);
	configuration->settings =
		list_settings(configuration->tree, &definitions, &configuration->count);
	return true;
}
