/* The tables: definitions in their order, and hash indexes by name and by id. */
#include "daemon/model/schema/schema.h"

#include "daemon/base/memory.h"
#include "protocol/text.h"

enum {
	LEAST_SLOTS = 64,
	SLOTS_PER_ENTRY = 2,
};

enum entry_kind {
	ENTRY_NONE,
	ENTRY_PROPERTY,
	ENTRY_FLAG,
	ENTRY_KEY_TYPE,
};

struct entry {
	uint32_t code;	/* the id, or the hash of the name */
	uint16_t index; /* of the property or key type */
	uint8_t flag;
	uint8_t kind;
};

_Static_assert(SCHEMA_MOST_PROPERTIES <= UINT16_MAX && SCHEMA_MOST_KEY_TYPES <= UINT16_MAX &&
		       SCHEMA_MOST_FLAGS <= UINT8_MAX,
	       "an entry can point to any definition");

struct schema {
	atomic_uint references;
	struct property **properties;
	struct key_type **key_types;
	size_t property_count, key_type_count, membership_count;
	struct entry *by_name, *by_id; /* open addressing, at most half full */
	size_t slot_count, name_count;
};

static const char *entry_name(const struct schema *schema, const struct entry *entry)
{
	if (entry->kind == ENTRY_KEY_TYPE)
		return schema->key_types[entry->index]->name;

	const struct property *property = schema->properties[entry->index];

	return entry->kind == ENTRY_FLAG ? property->flags[entry->flag].name : property->name;
}

/* Most look-ups spell a name as the schema does. */
static bool names_match(struct span typed, const char *name)
{
	return span_equal(typed, span_of(name)) || text_is(typed, name);
}

/* The entry for a name, or the free slot where it belongs. */
static struct entry *name_slot(const struct schema *schema, struct span name)
{
	uint32_t hash = text_hash(name);

	for (size_t i = hash;; i++) {
		struct entry *entry = &schema->by_name[i & (schema->slot_count - 1)];

		if (entry->kind == ENTRY_NONE ||
		    (entry->code == hash && names_match(name, entry_name(schema, entry))))
			return entry;
	}
}

static struct entry *id_slot(const struct schema *schema, uint32_t id)
{
	for (size_t i = (size_t)(id * UINT64_C(0x9e3779b97f4a7c15) >> 32);; i++) {
		struct entry *entry = &schema->by_id[i & (schema->slot_count - 1)];

		if (entry->kind == ENTRY_NONE || entry->code == id)
			return entry;
	}
}

static void index_entry(struct schema *schema, struct entry entry)
{
	struct span name = span_of(entry_name(schema, &entry));

	if (entry.kind != ENTRY_KEY_TYPE)
		*id_slot(schema, entry.code) = entry;
	entry.code = text_hash(name);
	*name_slot(schema, name) = entry;
}

static void index_property(struct schema *schema, size_t index)
{
	const struct property *property = schema->properties[index];

	index_entry(schema, (struct entry){ property->id, (uint16_t)index, 0, ENTRY_PROPERTY });
	for (size_t i = 0; i < property->flag_count; i++)
		index_entry(schema, (struct entry){ property->flags[i].id, (uint16_t)index,
						    (uint8_t)i, ENTRY_FLAG });
}

static void index_key_type(struct schema *schema, size_t index)
{
	index_entry(schema, (struct entry){ .index = (uint16_t)index, .kind = ENTRY_KEY_TYPE });
}

static bool index_is_crowded(const struct schema *schema)
{
	return schema->name_count * SLOTS_PER_ENTRY > schema->slot_count;
}

static void index_all(struct schema *schema)
{
	schema->slot_count = LEAST_SLOTS;
	while (index_is_crowded(schema))
		schema->slot_count *= 2;
	free(schema->by_name);
	schema->by_name = memory_zeroed(2 * schema->slot_count * sizeof(struct entry));
	schema->by_id = schema->by_name + schema->slot_count;
	for (size_t i = 0; i < schema->property_count; i++)
		index_property(schema, i);
	for (size_t i = 0; i < schema->key_type_count; i++)
		index_key_type(schema, i);
}

static void append_property(struct schema *schema, struct property *property)
{
	schema->properties = memory_extend(schema->properties, schema->property_count,
					   sizeof(struct property *));
	schema->properties[schema->property_count++] = property;
	schema->name_count += 1 + property->flag_count;
	if (index_is_crowded(schema))
		index_all(schema);
	else
		index_property(schema, schema->property_count - 1);
}

static void append_key_type(struct schema *schema, struct key_type *key_type)
{
	schema->key_types =
		memory_extend(schema->key_types, schema->key_type_count, sizeof(struct key_type *));
	schema->key_types[schema->key_type_count++] = key_type;
	schema->name_count++;
	schema->membership_count += key_type->id_count;
	if (index_is_crowded(schema))
		index_all(schema);
	else
		index_key_type(schema, schema->key_type_count - 1);
}

static struct schema *schema_starting_with(const struct property *first)
{
	struct schema *schema = NEW(struct schema);

	atomic_init(&schema->references, 1);
	append_property(schema, property_copy(first));
	return schema;
}

struct schema *schema_new(void)
{
	static const struct property key_type = {
		.name = "KeyType",
		.id = ID_KEY_TYPE,
		.user_type = USER_TYPE_SERVER,
		.syntax = SYNTAX_STRING,
	};

	return schema_starting_with(&key_type);
}

struct schema *schema_copy(const struct schema *schema)
{
	struct schema *copy = schema_starting_with(schema->properties[0]);

	for (size_t i = 1; i < schema->property_count; i++)
		append_property(copy, property_copy(schema->properties[i]));
	for (size_t i = 0; i < schema->key_type_count; i++)
		append_key_type(copy, key_type_copy(schema->key_types[i]));
	return copy;
}

struct schema *schema_ref(const struct schema *schema)
{
	struct schema *shared = (struct schema *)schema;

	if (shared)
		atomic_fetch_add_explicit(&shared->references, 1, memory_order_relaxed);
	return shared;
}

void schema_unref(struct schema *schema)
{
	if (!schema || atomic_fetch_sub_explicit(&schema->references, 1, memory_order_acq_rel) > 1)
		return;
	for (size_t i = 0; i < schema->property_count; i++)
		free(schema->properties[i]);
	for (size_t i = 0; i < schema->key_type_count; i++)
		free(schema->key_types[i]);
	free(schema->properties);
	free(schema->key_types);
	free(schema->by_name);
	free(schema);
}

void schema_release(struct schema **schema)
{
	schema_unref(*schema);
	*schema = NULL;
}

bool schema_equal(const struct schema *a, const struct schema *b)
{
	if (a == b)
		return true;
	if (a->property_count != b->property_count || a->key_type_count != b->key_type_count)
		return false;
	for (size_t i = 0; i < a->property_count; i++)
		if (!property_equal(a->properties[i], schema_property(b, a->properties[i]->id)))
			return false;
	for (size_t i = 0; i < a->key_type_count; i++)
		if (!key_type_equal(a->key_types[i],
				    schema_key_type(b, span_of(a->key_types[i]->name))))
			return false;
	return true;
}

static bool refuse_taken(const struct schema *schema, const char *name, const char *what,
			 const struct entry *holder, struct error *error)
{
	static const char *const kinds[] = {
		[ENTRY_PROPERTY] = "property", [ENTRY_FLAG] = "flag", [ENTRY_KEY_TYPE] = "key type"
	};

	return error_set(error, STATUS_INVALID_DATA, "%s: the %s %s already has this %s", name,
			 kinds[holder->kind], entry_name(schema, holder), what);
}

/* Whether a slot is free, or will be once the property at `index` has been replaced. */
static bool is_available(const struct entry *entry, size_t index)
{
	return entry->kind == ENTRY_NONE ||
	       (entry->kind != ENTRY_KEY_TYPE && entry->index == index);
}

static bool check_available(const struct schema *schema, const char *name, uint32_t id,
			    size_t index, struct error *error)
{
	const struct entry *named = name_slot(schema, span_of(name));
	const struct entry *numbered = id_slot(schema, id);

	if (!is_available(named, index))
		return refuse_taken(schema, name, "name", named, error);
	return is_available(numbered, index) || refuse_taken(schema, name, "id", numbered, error);
}

static bool check_room(const struct schema *schema, const struct property *property, size_t index,
		       struct error *error)
{
	if (index >= SCHEMA_MOST_PROPERTIES)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "%s: a schema has at most %d properties", property->name,
				 SCHEMA_MOST_PROPERTIES);
	for (size_t i = 0; i < property->flag_count; i++)
		if (!check_available(schema, property->flags[i].name, property->flags[i].id, index,
				     error))
			return false;
	return check_available(schema, property->name, property->id, index, error);
}

static void renumber_members(struct schema *schema, uint32_t from, uint32_t to)
{
	for (size_t i = 0; i < schema->key_type_count; i++) {
		uint32_t *ids = (uint32_t *)schema->key_types[i]->ids;

		for (size_t j = 0; j < schema->key_types[i]->id_count; j++)
			if (ids[j] == from)
				ids[j] = to;
	}
}

static void replace_property(struct schema *schema, size_t index, struct property *property)
{
	struct property *old = schema->properties[index];

	schema->properties[index] = property;
	schema->name_count = schema->name_count - old->flag_count + property->flag_count;
	if (old->id != property->id)
		renumber_members(schema, old->id, property->id);
	if (old->id != property->id || !property_same_flags(old, property))
		index_all(schema);
	free(old);
}

bool schema_put_property(struct schema *schema, const struct property *property,
			 struct error *error)
{
	const struct entry *old = name_slot(schema, span_of(property->name));
	size_t index = old->kind == ENTRY_PROPERTY ? old->index : schema->property_count;
	struct property *copy = property_checked_copy(property, error);

	if (!copy || !check_room(schema, copy, index, error)) {
		free(copy);
		return false;
	}
	if (index < schema->property_count)
		replace_property(schema, index, copy);
	else
		append_property(schema, copy);
	return true;
}

static size_t memberships_with(const struct schema *schema, const struct key_type *key_type,
			       const struct entry *old)
{
	size_t replaced = old->kind == ENTRY_KEY_TYPE ? schema->key_types[old->index]->id_count : 0;

	return schema->membership_count - replaced + key_type->id_count;
}

static bool refuse_memberships(const struct key_type *key_type, struct error *error)
{
	return error_set(error, STATUS_LIMIT_EXCEEDED,
			 "%s: key types list at most %d properties in all", key_type->name,
			 SCHEMA_MOST_MEMBERSHIPS);
}

static bool check_key_type(const struct schema *schema, const struct key_type *key_type,
			   const struct entry *old, struct error *error)
{
	if (old->kind != ENTRY_NONE && old->kind != ENTRY_KEY_TYPE)
		return refuse_taken(schema, key_type->name, "name", old, error);
	if (old->kind == ENTRY_NONE && schema->key_type_count >= SCHEMA_MOST_KEY_TYPES)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "%s: a schema has at most %d key types", key_type->name,
				 SCHEMA_MOST_KEY_TYPES);
	if (memberships_with(schema, key_type, old) > SCHEMA_MOST_MEMBERSHIPS)
		return refuse_memberships(key_type, error);
	for (size_t i = 0; i < key_type->id_count; i++)
		if (!schema_property(schema, key_type->ids[i]))
			return error_set(error, STATUS_INVALID_DATA,
					 "%s: no property has the id %u", key_type->name,
					 key_type->ids[i]);
	return true;
}

bool schema_put_key_type(struct schema *schema, const struct key_type *key_type,
			 struct error *error)
{
	const struct entry *old = name_slot(schema, span_of(key_type->name));
	struct key_type *copy = key_type_checked_copy(key_type, error);

	if (!copy || !check_key_type(schema, copy, old, error)) {
		free(copy);
		return false;
	}
	if (old->kind == ENTRY_KEY_TYPE) {
		schema->membership_count = memberships_with(schema, copy, old);
		free(schema->key_types[old->index]);
		schema->key_types[old->index] = copy;
	} else {
		append_key_type(schema, copy);
	}
	return true;
}

bool schema_add_member(struct schema *schema, const struct key_type *key_type, uint32_t id,
		       struct error *error)
{
	if (key_type_lists(key_type, id))
		return true;
	if (schema->membership_count >= SCHEMA_MOST_MEMBERSHIPS)
		return refuse_memberships(key_type, error);

	size_t index = name_slot(schema, span_of(key_type->name))->index;
	struct key_type *grown = key_type_with(key_type, id, error);

	if (!grown)
		return false;
	free(schema->key_types[index]);
	schema->key_types[index] = grown;
	schema->membership_count++;
	return true;
}

const struct property *schema_property(const struct schema *schema, uint32_t id)
{
	const struct entry *entry = id_slot(schema, id);

	return entry->kind == ENTRY_PROPERTY ? schema->properties[entry->index] : NULL;
}

const struct key_type *schema_key_type(const struct schema *schema, struct span name)
{
	const struct entry *entry = name_slot(schema, name);

	return entry->kind == ENTRY_KEY_TYPE ? schema->key_types[entry->index] : NULL;
}

const struct property *schema_property_named(const struct schema *schema, struct span name,
					     const struct flag **flag)
{
	const struct entry *entry = name_slot(schema, name);

	*flag = NULL;
	if (entry->kind == ENTRY_FLAG)
		*flag = &schema->properties[entry->index]->flags[entry->flag];
	else if (entry->kind != ENTRY_PROPERTY)
		return NULL;
	return schema->properties[entry->index];
}

const struct property *schema_property_called(const struct schema *schema, struct span name)
{
	const struct entry *entry = name_slot(schema, name);

	return entry->kind == ENTRY_PROPERTY ? schema->properties[entry->index] : NULL;
}

const struct property *schema_flag_word(const struct schema *schema, uint32_t flag_id,
					const struct flag **flag)
{
	const struct entry *entry = id_slot(schema, flag_id);

	*flag = NULL;
	if (entry->kind != ENTRY_FLAG)
		return NULL;
	*flag = &schema->properties[entry->index]->flags[entry->flag];
	return schema->properties[entry->index];
}

bool schema_lists(const struct schema *schema, const struct key_type *key_type, struct span name)
{
	const struct property *property = schema_property_called(schema, name);

	return key_type && property && key_type_lists(key_type, property->id);
}

const struct property *schema_property_at(const struct schema *schema, size_t index)
{
	return index < schema->property_count ? schema->properties[index] : NULL;
}

const struct key_type *schema_key_type_at(const struct schema *schema, size_t index)
{
	return index < schema->key_type_count ? schema->key_types[index] : NULL;
}
