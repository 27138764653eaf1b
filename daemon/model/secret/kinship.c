/*
 * A copy stays plain, and may hold a secret's text long after that has turned. So each key of the
 * family is hidden up to the first change that replaces its value, or the first after a new copy.
 */
#include "daemon/model/secret/kinship.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/model/schema/scope.h"
#include "daemon/model/tree/children.h"
#include "protocol/text.h"

#include <inttypes.h>
#include <stdio.h>

enum {
	/* The ids of a place's marks, whose data is a family. */
	ID_SCOPED = 0,
	ID_GLOBAL = 1,

	ID_JOINED = 0, /* on a family, beside the ids of its renamed names: no name has it */
	GLOBAL_FAMILY = 0,
	ALL_FAMILIES = INT32_MAX,
	RENAMED = 0, /* in place of a property's id: all the renamed ones */
};

/* The name of a family, of a property in one, or of that property at one key. */
struct label {
	char text[sizeof("4294967295:4294967295")];
};

static struct label label_of(uint32_t id, uint32_t detail)
{
	struct label label;

	snprintf(label.text, sizeof(label.text), "%" PRIu32 ":%" PRIu32, id, detail);
	return label;
}

static uint32_t path_hash(const char *path)
{
	CLEANUP(memory_release) char *folded = path_fold(path);
	uint32_t hash = text_hash(span_of(folded));

	return hash ? hash : 1;
}

static const struct key *find(const struct key *parent, uint32_t id, uint32_t detail)
{
	return parent ? key_child(parent, span_of(label_of(id, detail).text)) : NULL;
}

static struct key *make(struct key *parent, uint32_t id, uint32_t detail)
{
	struct label label = label_of(id, detail);

	if (!key_child(parent, span_of(label.text)))
		key_put_child(parent, key_new(span_of(label.text)));
	return key_edit_child(parent, span_of(label.text));
}

static void set_mark(struct key *key, uint32_t id, uint32_t number)
{
	CLEANUP(value_release)
	struct value *mark =
		value_new_dword((struct value_header){ .id = id, .type = TYPE_DWORD }, number);

	key_set(key, mark);
}

static uint64_t later(uint64_t one, uint64_t other)
{
	return one > other ? one : other;
}

static uint32_t follow_joins(const struct kinship *kinship, uint32_t family)
{
	const struct key *key;

	while ((key = find(kinship->families, family, 0)) && key_property(key, ID_JOINED))
		family = value_dword(key_property(key, ID_JOINED));
	return family;
}

static uint32_t global_id(const struct value *value)
{
	return value->kind == VALUE_UNKNOWN ? scope_usual_id(value->data) : value->id;
}

/* The families that a value is in, each with the id of its property there. */
struct memberships {
	struct membership {
		uint32_t family, id;
	} items[PATH_MOST_DEPTH + 2];
	size_t count;
};

static void find_memberships(struct memberships *all, const struct kinship *kinship,
			     const char *path, const char *name, const struct value *value)
{
	struct lineage lineage;
	bool asks_global = value && !value->is_scoped;

	all->count = 0;
	if (!kinship->places)
		return;
	lineage_find(&lineage, kinship->places, path);
	for (size_t i = 0; i < lineage.count; i++) {
		const struct value *scoped = key_property(lineage.keys[i], ID_SCOPED);

		if (scoped && name)
			all->items[all->count++] =
				(struct membership){ follow_joins(kinship, value_dword(scoped)),
						     scope_usual_id(name) };
		if (asks_global && key_property(lineage.keys[i], ID_GLOBAL)) {
			all->items[all->count++] =
				(struct membership){ GLOBAL_FAMILY, global_id(value) };
			asks_global = false;
		}
	}
}

/* When the property last turned secret in the family, or 0. */
static uint64_t turned_at(const struct key *family, uint32_t id)
{
	const struct key *own = find(family, id, 0);
	const struct key *renamed =
		family && key_property(family, id) ? find(family, RENAMED, 0) : NULL;

	return later(own ? own->changed : 0, renamed ? renamed->changed : 0);
}

uint64_t kinship_hidden_until(const struct kinship *kinship, const char *path, const char *name,
			      const struct value *value, bool at_any_key)
{
	struct memberships all;
	uint64_t until = 0;

	find_memberships(&all, kinship, path, name, value);
	for (const struct membership *each = all.items; each < all.items + all.count; each++) {
		const struct key *family = find(kinship->families, each->family, 0);
		uint64_t turned = turned_at(family, each->id);

		if (!turned)
			continue;

		const struct key *mark = find(family, each->id, at_any_key ? 0 : path_hash(path));

		until = later(until, turned);
		if (mark)
			until = later(until, at_any_key ? mark->time : mark->changed);
	}
	return until;
}

bool kinship_is_set_since(const struct kinship *kinship, const char *path, const char *name,
			  const struct value *value)
{
	struct memberships all;

	find_memberships(&all, kinship, path, name, value);
	for (const struct membership *each = all.items; each < all.items + all.count; each++)
		if (find(find(kinship->families, each->family, 0), each->id, path_hash(path)))
			return true;
	return false;
}

uint64_t kinship_turned_anywhere(const struct kinship *kinship, const struct value *value)
{
	uint32_t id = value->is_scoped ? scope_usual_id(value_name(value)) : global_id(value);

	return later(turned_at(find(kinship->families, ALL_FAMILIES, 0), id),
		     kinship_forgotten_until(kinship));
}

uint64_t kinship_forgotten_until(const struct kinship *kinship)
{
	return kinship->families ? kinship->families->time : 0;
}

struct update {
	struct kinship *kinship;
	const struct key *root;
	const struct schema *schema;
	const struct changes *changes;
	uint64_t number;
};

static struct key *own_root(struct key **root)
{
	if (!*root)
		*root = key_new(span_of(""));
	return key_own(root);
}

static uint32_t count_mark(const struct update *update)
{
	return (uint32_t)++own_root(&update->kinship->families)->changed;
}

static struct key *edit_family(const struct update *update, uint32_t family)
{
	return make(own_root(&update->kinship->families), family, 0);
}

static struct key *make_counted(const struct update *update, struct key *family, uint32_t id,
				uint32_t detail)
{
	if (!find(family, id, detail)) {
		count_mark(update);
		family->changed++;
	}
	return make(family, id, detail);
}

static const struct value *scoped_mark(const struct update *update, const char *path)
{
	const struct key *places = update->kinship->places;
	const struct key *key = places ? tree_find(places, path) : NULL;

	return key ? key_property(key, ID_SCOPED) : NULL;
}

static void mark_place(const struct update *update, const char *path, uint32_t id, uint32_t family)
{
	own_root(&update->kinship->places);
	set_mark(tree_make(&update->kinship->places, path), id, family);
}

/* A place that is in none founds one. */
static uint32_t family_at(const struct update *update, const char *path)
{
	if (!scoped_mark(update, path))
		mark_place(update, path, ID_SCOPED, count_mark(update));
	return follow_joins(update->kinship, value_dword(scoped_mark(update, path)));
}

static void join_global_family(const struct update *update, const char *path)
{
	struct memberships all;

	find_memberships(&all, update->kinship, path, NULL, &(struct value){ 0 });
	if (all.count == 0) {
		count_mark(update);
		mark_place(update, path, ID_GLOBAL, GLOBAL_FAMILY);
	}
	edit_family(update, GLOBAL_FAMILY)->time = update->number;
}

static void note_turning(const struct update *update, uint32_t number, uint32_t id, uint64_t when)
{
	struct key *family = edit_family(update, number);
	struct key *mark = make_counted(update, family, id, 0);

	family->time = update->number;
	mark->changed = later(mark->changed, when);
	if (key_property(family, id)) {
		mark = make_counted(update, family, RENAMED, 0);
		mark->changed = later(mark->changed, when);
	}
}

static void note_renamed(const struct update *update, uint32_t number, uint32_t id)
{
	struct key *family = edit_family(update, number);
	uint64_t turned = turned_at(family, id);

	if (!key_property(family, id))
		count_mark(update);
	set_mark(family, id, 0);
	family->time = update->number;
	if (turned)
		note_turning(update, number, id, turned);
}

/* The smaller family joins the larger, which keeps the way to any family short. */
static void make_kin(const struct update *update, const char *one, const char *other)
{
	uint32_t kept = family_at(update, one), joining = family_at(update, other);
	struct cursor cursor;

	if (edit_family(update, kept)->changed < edit_family(update, joining)->changed) {
		joining = kept;
		kept = family_at(update, other);
	}
	edit_family(update, kept)->time = update->number;
	if (kept == joining)
		return;

	CLEANUP(key_release) struct key *old = key_ref(edit_family(update, joining));

	key_put_child(update->kinship->families, key_new(key_name(old)));
	set_mark(edit_family(update, joining), ID_JOINED, kept);

	struct key *family = edit_family(update, kept);

	family->changed += old->changed + 1;
	for (const struct key *mark = cursor_first(&cursor, old); mark;
	     mark = cursor_next(&cursor)) {
		const struct key *own = key_child(family, key_name(mark));
		struct key *both = key_new(key_name(mark));

		both->changed = later(mark->changed, own ? own->changed : 0);
		both->time = later(mark->time, own ? own->time : 0);
		key_put_child(family, both);
	}
	for (size_t i = 0; i < old->value_count; i++)
		set_mark(family, old->values[i]->id, 0);

	CLEANUP(key_release) struct key *names = key_new(span_of(""));

	key_share_values(names, family);
	for (size_t i = 0; i < names->value_count; i++)
		note_renamed(update, kept, names->values[i]->id);
}

/* The key of the scope at a path, or else of the last one that is known to have been there. */
static bool find_place(const struct key *root, const struct key *places, const char *path,
		       struct buffer *place)
{
	struct lineage lineage;
	size_t depth = 0;

	lineage_find(&lineage, root, path);
	if (!scope_of(&lineage, &depth) && places) {
		lineage_find(&lineage, places, path);
		for (depth = lineage.count - 1;
		     depth > 0 && !key_property(lineage.keys[depth], ID_SCOPED);)
			depth--;
	}
	lineage_path(&lineage, depth, place);
	return depth > 0;
}

struct copying {
	struct changes *copies;
	const char *from, *to;
};

static void add_copy(struct changes *copies, const char *from, const char *to, bool is_global)
{
	changes_add(copies, (struct change){ .kind = CHANGE_RENAME,
					     .implied = is_global,
					     .path = to,
					     .from = from });
}

static bool list_scope(void *context, const char *path, const struct key *scope)
{
	CLEANUP(buffer_deinit) struct buffer to = { 0 };
	const struct copying *copying = context;
	const char *rest = path_below(copying->from, path);

	(void)scope;
	buffer_append_string(&to, copying->to);
	for (struct span name; path_next(&rest, &name);)
		path_push(&to, name);
	/* A deeper one is refused as a key, unless the copy is taken back before the commit. */
	if (path_depth(buffer_string(&to)) <= PATH_MOST_DEPTH)
		add_copy(copying->copies, path, to.data, false);
	return true;
}

void kinship_list_copy(struct changes *copies, const struct key *from_root, const char *from,
		       const struct key *to_root, const char *to)
{
	CLEANUP(buffer_deinit) struct buffer source = { 0 };
	CLEANUP(buffer_deinit) struct buffer destination = { 0 };
	const struct key *top = tree_find(from_root, from);

	add_copy(copies, from, to, true);
	if (find_place(from_root, NULL, from, &source))
		add_copy(copies, source.data,
			 find_place(to_root, NULL, to, &destination) ? destination.data : to,
			 false);
	else if (top)
		scopes_walk(top, from, list_scope, &(struct copying){ copies, from, to });
}

static void note_copies(const struct update *update, const struct changes *copies)
{
	for (size_t i = 0; i < copies->count; i++) {
		const struct change *copy = &copies->items[i];

		if (copy->implied) {
			join_global_family(update, copy->from);
			join_global_family(update, copy->path);
		} else {
			make_kin(update, copy->from, copy->path);
		}
	}
}

static bool is_secret(const struct value *value)
{
	return value && value->kind == VALUE_DEFINITION ? definition_is_secret(value)
							: value_is_secret(value);
}

static bool ends_plain(const struct change *change)
{
	return change->before && !change->after && !is_secret(change->before);
}

/* A definition may change as it moves, and is known by its name alone. */
static uint32_t fingerprint(const struct value *value)
{
	return value->kind == VALUE_DEFINITION ? 0 : text_hash(value_data(value)) | 1;
}

static void note_move(const struct update *update, const char *from, const char *to)
{
	CLEANUP(buffer_deinit) struct buffer source = { 0 };
	CLEANUP(buffer_deinit) struct buffer destination = { 0 };
	const struct key *places = update->kinship->places;

	if (find_place(update->root, places, from, &source) &&
	    find_place(update->root, places, to, &destination))
		make_kin(update, source.data, destination.data);
}

/*
 * A move, by any route, is a removal and an addition in one transaction. Its author had both texts,
 * so comparing them tells nobody anything.
 */
static void note_moves(const struct update *update)
{
	CLEANUP(key_release) struct key *ended = NULL;
	const struct changes *changes = update->changes;
	bool adds = false;

	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		adds |= change->kind == CHANGE_ADD || (change->after && !change->before);
		if (change_is_definition(change) && ends_plain(change))
			family_at(update, change->path);
	}
	/* Going backwards meets a deleted key before its children. */
	for (size_t i = changes->count; adds && i-- > 0;) {
		const struct change *change = &changes->items[i];

		if (change->kind == CHANGE_DELETE)
			join_global_family(update, change->path);
		if (ends_plain(change) && change->before->is_scoped)
			make(own_root(&ended), scope_usual_id(value_name(change->before)),
			     fingerprint(change->before))
				->changed = i;
	}
	for (size_t i = 0; ended && i < changes->count; i++) {
		const struct change *change = &changes->items[i];
		const struct value *value = change_value(change);
		const struct key *first =
			value && value->is_scoped
				? find(ended, scope_usual_id(value_name(value)), fingerprint(value))
				: NULL;

		if (first && !change->before) {
			note_move(update, changes->items[first->changed].path, change->path);
			make(ended, scope_usual_id(value_name(value)), fingerprint(value))->time =
				1;
		}
	}
	/* Of several that have ended alike, any may be the one that has moved. */
	for (size_t i = 0; ended && i < changes->count; i++) {
		const struct change *change = &changes->items[i];
		const struct key *first =
			ends_plain(change) && change->before->is_scoped
				? find(ended, scope_usual_id(value_name(change->before)),
				       fingerprint(change->before))
				: NULL;

		if (first && first->time)
			note_move(update, changes->items[first->changed].path, change->path);
	}
}

static uint32_t order_of(const struct value *definition)
{
	struct property property;

	return definition_unpack(definition, &property) ? property.order : 0;
}

enum slot_bits {
	LEFT = 1,
	TAKEN = 2
};

/* A new name takes the old one's place in the order of its scope. */
static void note_renamings(const struct update *update)
{
	CLEANUP(key_release) struct key *slots = key_new(span_of(""));
	const struct changes *changes = update->changes;
	const struct change *end = changes->items + changes->count;

	for (const struct change *change = changes->items; change < end; change++) {
		if (!change_is_definition(change) || (change->before && !ends_plain(change)))
			continue;

		make(slots, order_of(change_value(change)), path_hash(change->path))->changed |=
			change->before ? LEFT : TAKEN;
	}
	for (const struct change *change = changes->items; change < end; change++)
		if (change_is_definition(change) && (!change->before || ends_plain(change)) &&
		    find(slots, order_of(change_value(change)), path_hash(change->path))->changed ==
			    (LEFT | TAKEN))
			note_renamed(update, family_at(update, change->path),
				     scope_usual_id(value_name(change_value(change))));
}

static void note_global_turning(const struct update *update, const char *path,
				const struct value *value)
{
	join_global_family(update, path);
	note_turning(update, GLOBAL_FAMILY, global_id(value), update->number);
	note_turning(update, ALL_FAMILIES, global_id(value), update->number);
}

static void note_turnings(const struct update *update)
{
	CLEANUP(key_release) struct key *names = NULL;
	const struct changes *changes = update->changes;
	const struct change *end = changes->items + changes->count;

	for (const struct change *change = changes->items; change < end; change++) {
		const struct value *after = change->after;

		if (!is_secret(after) || is_secret(change->before))
			continue;
		/* It has no definition that would turn, and its plain value may be long gone. */
		if (value_is_global(after) &&
		    !property_is_secret(schema_property(update->schema, after->id)))
			note_global_turning(update, change->path, after);
		if (after->kind != VALUE_DEFINITION)
			continue;

		uint32_t id = scope_usual_id(value_name(after));

		set_mark(own_root(&names), id, 0);
		/* A new secret in a scope that has no past has never been plain. */
		if (!change->before && !scoped_mark(update, change->path))
			continue;
		note_turning(update, family_at(update, change->path), id, update->number);
		note_turning(update, ALL_FAMILIES, id, update->number);
	}
	/* A scope that defines the name of a global or an unknown value gives it another id. */
	for (const struct change *change = changes->items; names && change < end; change++) {
		const char *name = ends_plain(change) && !change->before->is_scoped
					   ? value_lookup_name(update->schema, change->before)
					   : NULL;

		if (name && key_property(names, scope_usual_id(name)))
			note_global_turning(update, change->path, change->before);
	}
}

static void note_replacement(const struct update *update, const struct change *change)
{
	const struct value *value = change_value(change);
	struct memberships all;

	if (!value || value->kind == VALUE_COMMENT || value->kind == VALUE_RAW ||
	    is_secret(change->before ? change->before : value))
		return;
	find_memberships(&all, update->kinship, change->path,
			 value->is_scoped ? value_name(value) : NULL, value);
	for (const struct membership *each = all.items; each < all.items + all.count; each++) {
		if (!turned_at(find(update->kinship->families, each->family, 0), each->id))
			continue;

		struct key *family = edit_family(update, each->family);
		struct key *mark = make_counted(update, family, each->id, path_hash(change->path));

		if (mark->time > family->time)
			continue;
		mark->changed = update->number;
		if (change->before)
			mark->time = update->number;
		make_counted(update, family, each->id, 0)->time = update->number;
	}
}

void kinship_update(struct kinship *kinship, const struct key *root, const struct schema *schema,
		    const struct transaction *transaction)
{
	struct update update = { kinship, root, schema, &transaction->changes,
				 transaction->number };

	note_copies(&update, &transaction->copies);
	note_moves(&update);
	if (update.changes->redefines)
		note_renamings(&update);
	note_turnings(&update);
	for (size_t i = 0; kinship->places && i < update.changes->count; i++)
		note_replacement(&update, &update.changes->items[i]);
	if (kinship->families && kinship->families->changed > KINSHIP_MOST_MARKS) {
		key_unref(kinship->places);
		key_unref(kinship->families);
		*kinship = (struct kinship){ 0 };
		own_root(&kinship->families)->time = update.number;
	}
}
