/* COMPARE and PROMOTE: what is in force at one key, beside what is in force at another. */
#include "daemon/model/schema/compare.h"

#include "daemon/model/secret/secret.h"
#include "daemon/server/commands/change/operations.h"
#include "daemon/server/commands/data/get_config.h"
#include "daemon/server/commands/data/working_copy.h"
#include "daemon/server/commands/steps.h"

#include "daemon/server/commands/data/references.h"
#include <stdlib.h>

enum likeness {
	DIFFERENT,
	EQUAL,
	UNKNOWN,
};

/* A value in force at a key. */
struct held {
	struct record record; /* its value is NULL for none */
	const struct schema *schema;
	struct buffer origin;
	const struct value *stored; /* which differs from the record's for a reference */
	struct value *result;
	struct value *plain; /* NULL if the caller may not know it, or nobody can */
};

static void held_deinit(struct held *held)
{
	buffer_deinit(&held->origin);
	value_unref(held->plain);
	value_unref(held->result);
}

/* `value` is the one that the lineage has for its id, or else a default. */
static void held_init(struct held *held, struct call *call, const struct lineage *lineage,
		      const struct value *value)
{
	size_t origin = lineage->count - 1;
	struct error unused;

	*held = (struct held){ .schema = call->snapshot->schema };
	if (!value || value_is_null(value))
		return;
	if (!lineage_inherit(lineage, value->id, &origin))
		held->record.marks = MARK_DEFAULT;
	else if (origin + 1 < lineage->count)
		held->record.marks = MARK_INHERITED;
	lineage_path(lineage, origin, &held->origin);
	held->record.value = held->stored = value;
	held->record.path = held->origin.data;
	if (value->is_reference) {
		struct resolver resolver = call_resolver(call);

		resolver.root = lineage->keys[0];
		record_resolve(call, &resolver, lineage, &held->record, &held->result);
		held->plain = held->record.lacks_secrets ? NULL : value_ref(held->result);
	} else if (!value_is_secret(value))
		held->plain = value->form == FORM_FORGOTTEN ? NULL : value_ref(value);
	else if (call_may(call, held->record.path, RIGHT_SECRETS))
		held->plain = secret_reveal(call->keyring, value, &unused);
}

static struct operand operand_of(const struct held *held)
{
	return (struct operand){ held->plain, held->schema };
}

static enum likeness likeness_of(const struct held *one, const struct held *other)
{
	if (!one->record.value || !other->record.value)
		return one->record.value == other->record.value ? EQUAL : DIFFERENT;
	if (!one->plain || !other->plain)
		return UNKNOWN;
	return values_mean_same(operand_of(one), operand_of(other)) ? EQUAL : DIFFERENT;
}

/* One of two keys. Each has a call of its own, since they may be of different times. */
struct side {
	struct call call;
	struct lineage lineage;
	struct setting_list settings;
	size_t next;
};

static void side_deinit(struct side *side)
{
	setting_list_deinit(&side->settings);
}

static int compare_names(const void *left, const void *right)
{
	return strcmp(((const struct setting *)left)->name, ((const struct setting *)right)->name);
}

static bool side_init(struct side *side, struct call *call, const struct snapshot *state,
		      const struct target *target)
{
	side->call = call_within(call, state, NULL, call->out);
	side->call.command = call->command;
	side->call.given = call->given;
	side->call.target = (struct target){ .path = target->path, .root = state->tree };
	lineage_find(&side->lineage, state->tree, target->path.data);
	if (!config_gather(&side->call, &side->settings)) {
		call->error = side->call.error;
		return false;
	}
	if (side->settings.count > 0)
		qsort(side->settings.items, side->settings.count, sizeof(struct setting),
		      compare_names);
	return true;
}

static const struct setting *side_peek(const struct side *side)
{
	return side->next < side->settings.count ? &side->settings.items[side->next] : NULL;
}

static void side_take(struct side *side, const char *name, struct held *held)
{
	const struct setting *setting = side_peek(side);
	bool has_it = setting && strcmp(setting->name, name) == 0;

	held_init(held, &side->call, &side->lineage, has_it ? setting->value : NULL);
	side->next += has_it;
}

static void entry_held(struct side *side, const char *name, const struct held *held,
		       bool is_withheld)
{
	struct record record = held->record;

	record.marks |= is_withheld ? MARK_HIDDEN : 0;
	resp_string(side->call.out, name);
	if (record.value)
		render_record(&side->call, record);
	else
		resp_null(side->call.out, side->call.version);
}

/* False if there is nothing to say of that name. */
static bool render_name(struct call *call, const char *name, struct side *from, struct side *to)
{
	static const char *const results[] = { "different", "equal", "unknown" };
	CLEANUP(held_deinit) struct held old, new;
	CLEANUP(parts_deinit) struct parts parts = { 0 };

	side_take(from, name, &old);
	side_take(to, name, &new);

	enum likeness likeness = likeness_of(&old, &new);
	bool is_secret = value_is_secret(old.record.value) || value_is_secret(new.record.value);
	bool is_withheld = is_secret && !call_has(call, OPTION_REVEAL);

	if (likeness == EQUAL && !is_secret && !call_has(call, OPTION_ALL))
		return false;
	if (likeness == DIFFERENT && old.plain && new.plain && !is_withheld)
		parts_find(&parts, operand_of(&old), operand_of(&new));
	render_map(call, 5);
	entry_string(call, "property", name);
	entry_string(call, "result", results[likeness]);
	/* A plain value that equals a secret would give it away. */
	entry_held(from, "old", &old, is_withheld && likeness == EQUAL);
	entry_held(to, "new", &new, is_withheld && likeness == EQUAL);
	entry_parts(call, &parts);
	return true;
}

/* What the two handles see, since either may be closed while a worker compares them. */
struct comparison {
	struct attachment attachment;
	struct snapshot from, to;
};

static void release_comparison(struct attachment *attachment)
{
	struct comparison *comparison = CONTAINER_OF(attachment, struct comparison, attachment);

	snapshot_deinit(&comparison->from);
	snapshot_deinit(&comparison->to);
	free(comparison);
}

static bool compare_keys(struct call *call)
{
	const struct comparison *comparison =
		CONTAINER_OF(call->attachment, struct comparison, attachment);
	CLEANUP(side_deinit) struct side from = { 0 }, to = { 0 };
	size_t start = call->out->size, count = 0;

	if (!side_init(&from, call, &comparison->from, &call->target) ||
	    !side_init(&to, call, &comparison->to, &call->destination))
		return false;
	while (side_peek(&from) || side_peek(&to)) {
		const struct setting *old = side_peek(&from), *new = side_peek(&to);
		const struct setting *first =
			!new || (old && compare_names(old, new) < 0) ? old : new;

		count += render_name(call, first->name, &from, &to);
		if (!call_reply_fits(call, call->out->size - start))
			return false;
	}
	resp_wrap_array(call->out, start, count);
	return true;
}

/* It borrows the tree and the schema. */
static struct snapshot view_of(const struct target *target, const struct snapshot *present)
{
	struct snapshot view =
		target->handle && target->handle->seen.tree ? target->handle->seen : *present;

	view.tree = (struct key *)target->root;
	return view;
}

bool run_compare(struct call *call)
{
	struct comparison *comparison = call_attach(call, sizeof(*comparison));
	struct snapshot from = view_of(&call->target, call_present(call));
	struct snapshot to = view_of(&call->destination, call_present(call));

	*comparison = (struct comparison){ { release_comparison },
					   snapshot_copy(&from),
					   snapshot_copy(&to) };
	return call_offload(call, WORKER_QUERIES, compare_keys, NULL);
}

/* A property at one of the two keys of a promotion. */
struct end {
	struct lineage lineage;
	struct named_property named;
	struct value *fallback; /* a scope's default, or NULL */
	struct held held;
};

static void end_deinit(struct end *end)
{
	held_deinit(&end->held);
	value_release(&end->fallback);
}

static bool end_init(struct end *end, struct call *call, const struct key *root, const char *path)
{
	const struct named_property *named = &end->named;
	size_t origin = 0;

	lineage_find(&end->lineage, root, path);
	if (!end->lineage.complete)
		return refuse_missing_key(call, path);
	if (!argument_property(call, &end->lineage, call->arguments[4], &end->named))
		return error_prefix(&call->error, "%s: ", path);
	if (named->flag)
		return call_fail(call, STATUS_INVALID_DATA,
				 "%s is one flag of %s, which is promoted whole", named->flag->name,
				 named->property->name);

	const struct value *value = lineage_inherit(&end->lineage, named->id, &origin);

	if (!value && named->property && named->property->is_scoped)
		value = end->fallback = property_default(named->property);
	held_init(&end->held, call, &end->lineage, value);
	return true;
}

/* The key loses its own value. If it would then inherit one or get a default, a null hides that. */
static bool promote_absence(struct call *call, const struct end *to)
{
	const struct target *target = &call->destination;
	const struct property *property = to->named.property;
	CLEANUP(key_release) struct key *root = key_ref(target->handle->root);
	CLEANUP(end_deinit) struct end without = { 0 };

	key_unset(tree_edit(&root, target->path.data), to->held.stored);
	if (!end_init(&without, call, root, target->path.data))
		return false;
	if (!without.held.record.value) {
		operation_name_value(call, target->path.data, VALUE_PROPERTY, to->named.id);
		key_unset(tree_edit(&target->handle->root, target->path.data), to->held.stored);
		return true;
	}
	if (!property || !property->is_scoped)
		return call_fail(call, STATUS_INVALID_DATA,
				 "%s has no %.*s, and outside a scope %s cannot hide the one that "
				 "it inherits",
				 call->target.path.data, QUOTE(call->arguments[4]),
				 target->path.data);

	CLEANUP(value_release) struct value *null = property_null(property);

	return working_copy_set(call, target, null);
}

static bool promote_value(struct call *call, const struct end *from, const struct end *to)
{
	const struct record *source = &from->held.record;
	struct conversion conversion = call_conversion(call);

	if (!working_copy_may_copy(call, from->held.stored, source->path))
		return false;

	CLEANUP(value_release)
	struct value *value = value_convert(&conversion, scope_of(&to->lineage, NULL),
					    from->held.stored, &call->error);

	if (!value)
		return error_prefix(&call->error, "%s: %.*s: ", call->destination.path.data,
				    QUOTE(call->arguments[4]));
	return working_copy_note_copy(call) && working_copy_set(call, &call->destination, value);
}

/* A map has a definition once it has been hidden. Taking all in it could take a secret along. */
static bool check_not_map(struct call *call, const struct end *from)
{
	const char *map = from->named.property->name;
	const struct key *scope = scope_of(&from->lineage, NULL);

	EACH_DEFINITION (definition, scope) {
		const char *name = value_name(definition);

		if (strncmp(name, map, strlen(map)) == 0 && name[strlen(map)] == '.')
			return call_fail(call, STATUS_INVALID_DATA,
					 "%s is a map; give the names in it, such as %s", map,
					 name);
	}
	return true;
}

/* A reference is promoted as a reference, whatever its results are. */
static bool is_promoted(const struct held *from, const struct held *to)
{
	if (!from->stored || !to->stored ||
	    (!from->stored->is_reference && !to->stored->is_reference))
		return likeness_of(from, to) == EQUAL;
	return !value_is_secret(from->stored) && value_equal(from->stored, to->stored);
}

/* A key that has the value in force already stays as it is, and so goes on inheriting it. */
bool run_promote(struct call *call)
{
	CLEANUP(end_deinit) struct end from = { 0 }, to = { 0 };

	if (!end_init(&from, call, call->target.root, call->target.path.data) ||
	    !end_init(&to, call, call->destination.root, call->destination.path.data))
		return false;
	if (!from.held.record.value && !to.held.record.value && from.named.property &&
	    !check_not_map(call, &from))
		return false;
	if (is_promoted(&from.held, &to.held)) {
		CLEANUP(value_release)
		struct value *slot = value_new_dword(
			(struct value_header){ .id = to.named.id, .type = TYPE_DWORD }, 0);

		call_note_value(call, &call->destination.handle->written,
				call->destination.path.data, slot);
		return call_ok(call);
	}
	return (from.held.record.value ? promote_value(call, &from, &to)
				       : promote_absence(call, &to)) &&
	       call_ok(call);
}
