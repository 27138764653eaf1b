/*
 * The references that have the old name are found in memory's index, and in what the CHANGE has
 * done so far. Those outside the scope need locks of their own, which its first pass takes.
 */
#include "daemon/server/commands/schema/rename.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/reference/template.h"
#include "daemon/model/reference/uses.h"
#include "daemon/model/secret/secret.h"
#include "daemon/server/commands/change/drift.h"
#include "daemon/server/commands/change/operations.h"
#include "daemon/server/commands/data/working_copy.h"
#include "daemon/server/commands/steps.h"
#include <inttypes.h>

enum {
	OLD_NAME = 1,
	NEW_NAME
};

struct key_visit {
	struct call *call;
	bool (*visit)(struct call *call, const char *path);
};

static bool visit_if_allowed(void *context, const char *top, const struct value *use)
{
	const struct key_visit *visit = context;

	(void)use;
	return !call_may(visit->call, top, RIGHT_WRITE) || visit->visit(visit->call, top);
}

bool rename_each_key(struct call *call, bool (*visit)(struct call *call, const char *path))
{
	const char *path = call->target.path.data;

	return visit(call, path) &&
	       uses_each(call->snapshot->uses, call->arguments[OLD_NAME], path, false,
			 visit_if_allowed, &(struct key_visit){ call, visit });
}

struct renaming {
	struct call *call;
	const struct key *before; /* the working copy */
	const struct key *scope;  /* in that */
	struct property old, new;
	const char *path; /* of the reference that is being rewritten */
	struct key **root;
};

static bool names_old(const struct renaming *renaming, const struct placeholder *placeholder)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const struct value *definition =
		scope_definition_called(renaming->scope, placeholder->name);

	if (!definition || definition->id != renaming->old.id ||
	    (placeholder->path.data &&
	     !path_resolve("/", placeholder->path, &widest_limits, &path, &(struct error){ 0 })))
		return false;
	return path_below(renaming->call->target.path.data, path.data ? path.data : renaming->path);
}

static bool rewrite_text(void *context, struct span text, struct buffer *out, struct error *error)
{
	const struct renaming *renaming = context;
	const char *copied = text.data, *end = text.data + text.size;
	struct placeholder placeholder;

	for (struct span literal; text.size > 0;) {
		if (!template_next(&text, &literal, &placeholder, error))
			return false;
		if (placeholder.whole.size == 0 || !names_old(renaming, &placeholder))
			continue;
		buffer_append(out, copied, (size_t)(placeholder.name.data - copied));
		buffer_append_string(out, renaming->new.name);
		copied = placeholder.name.data + placeholder.name.size;
	}
	buffer_append(out, copied, (size_t)(end - copied));
	return true;
}

static bool is_locked(const struct call *change, const char *path)
{
	CLEANUP(memory_release) char *folded = path_fold(path);

	for (size_t i = 0; change->handle && i < change->handle->lock.path_count; i++) {
		const char *locked = change->handle->lock.paths[i];

		if (strncmp(locked, folded, strlen(locked)) == 0)
			return true;
	}
	return !change->handle; /* then it commits nothing */
}

/* In a placeholder, a:-b would be the name a with a fallback. */
static bool can_be_source(const char *name)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct placeholder placeholder;

	buffer_printf(&text, "${%s}", name);
	return template_is_lone(buffer_span(&text), &placeholder) &&
	       text_is(placeholder.name, name);
}

static bool rewrite_reference(void *context, const char *top, const struct value *use)
{
	CLEANUP(buffer_deinit) struct buffer data = { .secret = true };
	struct renaming *renaming = context;
	struct call *call = renaming->call;
	const struct key *key = tree_find(renaming->before, top);
	const struct value *reference = key ? key_property(key, use->id) : NULL;
	CLEANUP(value_release)
	struct value *opened = reference && reference->is_reference
				       ? secret_reveal(call->keyring, reference, &call->error)
				       : NULL;

	renaming->path = top;
	if (!opened || !template_map(opened, rewrite_text, renaming, &data, &call->error) ||
	    span_equal(buffer_span(&data), value_data(opened)))
		return true;
	if (!call_may(call, top, RIGHT_WRITE))
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "a reference that user %s may not change has this name",
				 call->session->author.user);
	if (!can_be_source(renaming->new.name))
		return call_fail(call, STATUS_INVALID_DATA,
				 "a reference uses %s, and could not name %s", renaming->old.name,
				 renaming->new.name);
	if (!is_locked(call->operations->call, top))
		return call_fail(call, STATUS_CONFLICT,
				 "a reference to this name has been set meanwhile; try again");

	CLEANUP(value_release)
	struct value *rewritten =
		value_is_secret(opened)
			? secret_seal(call->keyring, value_header(opened), buffer_span(&data))
			: value_new(value_header(opened), buffer_span(&data));

	key_set(tree_edit(renaming->root, top), rewritten);
	drift_note_renamed(call->operations, top, reference, rewritten);
	return true;
}

static bool rewrite_references(struct renaming *renaming)
{
	CLEANUP(changes_deinit) struct changes so_far = { 0 };
	struct call *call = renaming->call;
	CLEANUP(key_release) struct key *uses = key_ref(call->snapshot->uses);

	diff_trees(call->snapshot->tree, renaming->before, &so_far);
	uses_update(&uses, &so_far, call->keyring);
	return uses_each(uses, span_of(renaming->old.name), call->target.path.data, false,
			 rewrite_reference, renaming);
}

static bool move_value(void *context, const char *path, const struct key *key)
{
	const struct renaming *renaming = context;
	const struct value *old = key_property(key, renaming->old.id);

	if (!old)
		return true;

	struct value_header header = value_header(old);
	struct key *changed = tree_edit(renaming->root, path);

	header.id = renaming->new.id;
	header.name = renaming->new.name;

	CLEANUP(value_release) struct value *new = value_new(header, value_data(old));

	key_unset(changed, old);
	key_set(changed, new);
	drift_note_renamed(renaming->call->operations, path, old, new);
	return true;
}

/* The parts of the old name say nothing of the new one's dots. */
static bool redefine(struct renaming *renaming, const char *name)
{
	struct call *call = renaming->call;
	struct key *scope = tree_edit(renaming->root, call->target.path.data);
	const struct value *old =
		scope_definition_called(renaming->scope, span_of(renaming->old.name));

	renaming->new = renaming->old;
	renaming->new.name = name;
	renaming->new.id = 0;
	renaming->new.parts = NULL;
	key_unset(scope, old);
	if (!scope_define(scope, &renaming->new, call->limits, &call->error))
		return false;

	const struct value *new = scope_definition_called(scope, span_of(name));

	renaming->new.id = new->id;
	drift_note_renamed(call->operations, call->target.path.data, old, new);
	return true;
}

static bool has_name(const struct key *scope, struct span name)
{
	const struct value *definition = scope_definition_called(scope, name);

	return definition && span_equal(span_of(value_name(definition)), name);
}

/* Its undo would know only the old name. */
static bool is_off_trial(struct call *call, const struct property *property)
{
	const char *scope = call->target.path.data;

	EACH_TRIAL (item, call->snapshot->stored) {
		for (size_t i = 0; i < item->change->changes.count; i++) {
			const struct change *change = &item->change->changes.items[i];
			const struct value *value = change_value(change);

			if (value && value->is_scoped && value->id == property->id &&
			    path_below(scope, change->path))
				return call_fail(call, STATUS_CONFLICT,
						 "%s: %s is on trial (change %" PRIu64
						 "), and can be renamed once that has ended",
						 change->path, property->name, item->number);
		}
	}
	return true;
}

bool run_rename_data(struct call *call)
{
	const char *path = call->target.path.data;
	struct span old_name = call->arguments[OLD_NAME], new_name = call->arguments[NEW_NAME];
	CLEANUP(key_release) struct key *before = key_ref(call->target.handle->root);
	CLEANUP(key_release) struct key *root = key_ref(before);
	CLEANUP(memory_release) char *name = memory_string(new_name);
	struct renaming renaming = { call, before, tree_find(before, path), .root = &root };

	if (!text_check(new_name, &call->error))
		return false;
	if (!has_name(renaming.scope, old_name) && call_has(call, OPTION_IF_DEFINED))
		return call_ok(call);
	if (!key_is_scope(renaming.scope))
		return call_fail(call, STATUS_INVALID_DATA, "%s is not the key of a scope", path);
	if (!scope_property_called(renaming.scope, old_name, &renaming.old))
		return refuse_unknown_name(call, renaming.scope, old_name);
	if (has_name(renaming.scope, new_name))
		return call_fail(call, STATUS_ALREADY_EXISTS, "%s: %s is defined already", path,
				 name);
	if (property_is_secret(&renaming.old) && !call_require(call, path, RIGHT_SECRETS))
		return false;
	if (!is_off_trial(call, &renaming.old) || !redefine(&renaming, name) ||
	    !rewrite_references(&renaming))
		return false;

	CLEANUP(key_release) struct key *rewritten = key_ref(root);

	tree_walk(tree_find(rewritten, path), path, move_value, &renaming);
	operation_note_redefinition(call, path);
	operation_name_value(call, path, VALUE_DEFINITION, renaming.new.id);
	key_unref(call->target.handle->root);
	call->target.handle->root = key_ref(root);
	return call_ok(call);
}
