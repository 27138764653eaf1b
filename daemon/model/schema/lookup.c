/* Finds definitions, the nearest name to one that has none, and free ids for new ones. */
#include "daemon/model/schema/lookup.h"

#include "daemon/model/schema/definition.h"

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

struct definitions definitions_at(const struct schema *schema, const struct key *root,
				  const char *path)
{
	return (struct definitions){ schema, scope_find(root, path) };
}

const struct property *definitions_find_name(struct definitions definitions, struct span name,
					     struct property *room, const struct flag **flag)
{
	if (flag)
		*flag = NULL;
	if (definitions.scope && scope_property_called(definitions.scope, name, room))
		return room;
	return flag ? schema_property_named(definitions.schema, name, flag)
		    : schema_property_called(definitions.schema, name);
}

const struct property *definitions_find_id(struct definitions definitions, uint32_t id,
					   struct property *room)
{
	return scope_property(definitions.scope, id, room)
		       ? room
		       : schema_property(definitions.schema, id);
}

const struct property *value_property(const struct schema *schema, const struct value *value,
				      struct property *room)
{
	if (!value->is_scoped)
		return schema_property(schema, value->id);
	*room = (struct property){ .name = value_name(value),
				   .id = value->id,
				   .user_type = value->user_type,
				   .syntax = (enum syntax)value->syntax,
				   .attributes = value->attributes,
				   .is_scoped = true };
	return room;
}

const struct property *definitions_find_value(struct definitions definitions,
					      const struct value *value, struct property *room)
{
	if (value->is_scoped && scope_property(definitions.scope, value->id, room))
		return room;
	return value_property(definitions.schema, value, room);
}

const char *value_lookup_name(const struct schema *schema, const struct value *value)
{
	if (value->kind == VALUE_UNKNOWN)
		return value->data;
	if (value->kind != VALUE_PROPERTY || value->id == ID_KEY_TYPE)
		return NULL;
	if (value->is_scoped)
		return value_name(value);

	const struct property *property = schema_property(schema, value->id);

	return property ? property->name : NULL;
}

bool definitions_hide(struct definitions definitions, const struct value *value)
{
	const char *name = definitions.scope && !value->is_scoped
				   ? value_lookup_name(definitions.schema, value)
				   : NULL;

	return name && scope_definition_called(definitions.scope, span_of(name));
}

static bool describes(const struct property *property, const struct value *value)
{
	return value->is_scoped && value->id == property->id && value->syntax == property->syntax &&
	       strcmp(value_name(value), property->name) == 0 &&
	       property_describes(property, value);
}

bool definitions_admit(struct definitions definitions, const struct value *value,
		       struct error *error)
{
	const struct key *scope = definitions.scope;
	const char *name =
		scope || value->is_scoped ? value_lookup_name(definitions.schema, value) : NULL;
	struct property property;

	if (!name)
		return true;
	if (!scope_property_called(scope, span_of(name), &property))
		return !value->is_scoped ||
		       REFUSE("the name is from %s scope, and is not defined here",
			      scope ? "another" : "a");
	if (describes(&property, value))
		return true;
	if (!value->is_scoped)
		return REFUSE("the name means something else here, where a scope defines %s as %s",
			      property.name, scope_syntax_name(property.syntax));
	if (value->syntax != property.syntax)
		return REFUSE("the name means something else here: its type is %s, not %s",
			      scope_syntax_name(property.syntax), scope_syntax_name(value->syntax));
	return REFUSE("the name means something else here: the definition of %s has another "
		      "spelling or other attributes",
		      property.name);
}

bool key_lists_property(const struct key *key, const struct schema *schema, uint32_t id)
{
	const struct value *name = key ? key_property(key, ID_KEY_TYPE) : NULL;
	const struct key_type *key_type = name ? schema_key_type(schema, value_data(name)) : NULL;

	return id == ID_KEY_TYPE || (key_type && key_type_lists(key_type, id));
}

bool schema_unknown_property(const struct schema *schema, struct span name, struct error *error)
{
	struct suggestion suggestion = { .typed = name };
	const struct property *property;

	for (size_t i = 0; (property = schema_property_at(schema, i)); i++) {
		suggestion_consider(&suggestion, property->name);
		for (size_t j = 0; j < property->flag_count; j++)
			suggestion_consider(&suggestion, property->flags[j].name);
	}
	return suggestion_refuse(&suggestion, "property", error);
}

bool schema_unknown_key_type(const struct schema *schema, struct span name, struct error *error)
{
	struct suggestion suggestion = { .typed = name };
	const struct key_type *key_type;

	for (size_t i = 0; (key_type = schema_key_type_at(schema, i)); i++)
		suggestion_consider(&suggestion, key_type->name);
	return suggestion_refuse(&suggestion, "key type", error);
}

bool definitions_unknown_name(struct definitions definitions, struct span name, struct error *error)
{
	const struct key *scope = definitions.scope;
	struct suggestion suggestion = { .typed = name };

	if (!scope)
		return schema_unknown_property(definitions.schema, name, error);
	EACH_DEFINITION (definition, scope)
		suggestion_consider(&suggestion, value_name(definition));
	return suggestion_refuse(&suggestion, "property", error);
}

static const uint32_t last_own_id = INT32_MAX;

void free_id_pass(uint32_t *next, uint32_t id)
{
	if (*next && id >= *next && id < last_own_id - FIRST_OWN_ID)
		*next = id + 1;
}

static bool pass_ids_of_key(void *next, const char *path, const struct key *key)
{
	(void)path;
	for (size_t i = 0; i < key->value_count; i++)
		if (key->values[i]->kind == VALUE_PROPERTY)
			free_id_pass(next, key->values[i]->id);
	return true;
}

static void pass_ids_of_property(uint32_t *next, const struct property *property)
{
	free_id_pass(next, property->id);
	for (size_t i = 0; i < property->flag_count; i++)
		free_id_pass(next, property->flags[i].id);
}

uint32_t free_id_take(uint32_t *next, const struct schema *schema, const struct key *root)
{
	if (*next == 0) {
		*next = FIRST_OWN_ID;
		tree_walk(root, "/", pass_ids_of_key, next);
		for (size_t i = 0; schema_property_at(schema, i); i++)
			pass_ids_of_property(next, schema_property_at(schema, i));
	}
	return (*next)++;
}

static void add_property(struct schema *used, const struct schema *schema, uint32_t id)
{
	const struct property *property = schema_property(schema, id);
	struct error unused;

	/* `used` may be from a host that has another id for the name. */
	if (property && !schema_property(used, id) &&
	    !schema_property_called(used, span_of(property->name)))
		schema_put_property(used, property, &unused);
}

void schema_add_used(struct schema *used, const struct schema *schema, const struct value *value)
{
	struct error unused;

	if (!value || !value_is_global(value))
		return;
	add_property(used, schema, value->id);
	if (value->id != ID_KEY_TYPE || schema_key_type(used, value_data(value)))
		return;

	const struct key_type *key_type = schema_key_type(schema, value_data(value));

	for (size_t i = 0; key_type && i < key_type->id_count; i++)
		add_property(used, schema, key_type->ids[i]);
	if (key_type)
		schema_put_key_type(used, key_type, &unused);
}
