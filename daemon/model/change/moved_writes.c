/*
 * An editor moves a key while a program writes to it at the old path. The file's copy lacks that
 * write, so a plain merge would strand it in a key that was meant to be gone.
 *
 * The writes are put into the base at the key's old place, and into the file at its new one, as if
 * the editor had opened the file after them. An ordinary merge then moves them, admits them at the
 * new place, and holds them back if the move fails.
 *
 * The base that comes out must not have them. The editor's buffer lacks them, so saving it again
 * would remove them.
 *
 * A write whose key may have moved, but to no certain place, stays where it is, with an error.
 */
#include "daemon/model/change/moved_writes.h"

#include "daemon/model/change/diff.h"
#include "daemon/model/change/move.h"
#include "daemon/model/schema/convert.h"

struct carrier {
	const struct key *memory;
	const struct merge_rules *rules;
	struct moves moves;
	struct key *in_part;	 /* marks the keys that the part changes */
	struct key *base, *file; /* with the writes */
	bool has_writes;
	struct changes volatiles; /* no merge sets one; `from` is the old path of each */
	struct problems problems;
};

static void carrier_deinit(struct carrier *carrier)
{
	moves_deinit(&carrier->moves);
	key_unref(carrier->in_part);
	key_unref(carrier->base);
	key_unref(carrier->file);
	changes_deinit(&carrier->volatiles);
	problems_deinit(&carrier->problems);
}

static bool is_in_part(const struct carrier *carrier, const char *path)
{
	return change_is_marked(carrier->in_part,
				&(struct change){ .kind = CHANGE_ADD, .path = path });
}

/* The lock on a key covers those below it, which the edit does not list. */
static bool is_busy(const struct carrier *carrier, const char *path)
{
	const struct merge_rules *rules = carrier->rules;

	return rules->obstacle && rules->obstacle(rules->context, path);
}

static void put(struct carrier *carrier, struct key **tree, struct change change)
{
	carrier->has_writes = true;
	change_apply_if_possible(&change, tree);
}

/*
 * Keeps a write at its old path. The base is made to agree with the edit there, so that the merge
 * sees no difference that would overwrite or remove the value.
 */
static void leave_behind(struct carrier *carrier, const struct change *write)
{
	if (write->after)
		put(carrier, &carrier->base,
		    (struct change){ .path = write->path,
				     .before = write->after,
				     .after = (struct value *)change_slot_in(
					     write, carrier->moves.edited) });
}

static void leave_in_doubt(struct carrier *carrier, const struct change *write)
{
	CLEANUP(buffer_deinit) struct buffer message = { 0 };

	if (value_is_volatile(write->after) ||
	    (write->kind == CHANGE_VALUE && !tree_find(carrier->memory, write->path)))
		return;
	leave_behind(carrier, write);
	carrier->has_writes = true;
	buffer_printf(&message, "a program had %s",
		      write->after		  ? "set it to "
		      : write->kind == CHANGE_ADD ? "added it"
						  : "removed it");
	if (write->after)
		value_print_brief(carrier->rules->schema, write->after, &message);
	buffer_append_string(&message, ", and the edit may have moved the key; that write was not "
				       "moved, so repeat it where it belongs, as with `mbctl set`");
	value_report(&carrier->problems, SEVERITY_ERROR, carrier->rules->schema, write->path,
		     change_value(write), buffer_string(&message));
}

/*
 * Where the edit has changed the value as well as moved it, that is a conflict like any other.
 * False if the write has to stay where it is.
 */
static bool put_at_destination(struct carrier *carrier, struct change moved, const char *from)
{
	const struct value *edited = change_slot_in(&moved, carrier->file);
	struct error unused;

	if (value_is_volatile(moved.after)) {
		if (!definitions_admit(
			    definitions_at(carrier->rules->schema, carrier->file, moved.path),
			    moved.after, &unused))
			return false;
		changes_add(
			&carrier->volatiles,
			(struct change){ .path = moved.path, .after = moved.after, .from = from });
	} else if (value_equal(edited, moved.before) || value_equal(edited, moved.after)) {
		put(carrier, &carrier->file, moved);
	} else if (carrier->rules->refuse_conflicts) {
		return false;
	} else {
		struct change edit = { .path = moved.path,
				       .before = (struct value *)change_value(&moved),
				       .after = (struct value *)edited };

		merge_resolve_conflict(carrier->rules, &edit, moved.after, &carrier->problems);
	}
	return true;
}

/*
 * The two ends of a move may be in different parts of the edit, which are committed apart. A write
 * is taken from the old place only in the part that has that place, and only once the new place
 * has it or gets it in the same merge. So no order of the parts loses it.
 */
static void carry(struct carrier *carrier, const struct move_end *source,
		  const struct change *write)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const char *below = path_below(source->path, write->path);
	struct change moved = *write;
	bool leaves = is_in_part(carrier, source->path);
	bool arrives = source->destination && is_in_part(carrier, source->destination);

	/* A new child stays with those that the edit has left where they were. */
	if (write->kind == CHANGE_RENAME ||
	    (*below && !source->arriving && tree_find(carrier->moves.edited, source->path)))
		return;
	/* Once another part has changed a reused path, that would pass for a program's writes. */
	if (!source->destination || (source->arriving && !(leaves && arrives))) {
		if (leaves && (source->may_have_moved || source->destination))
			leave_in_doubt(carrier, write);
		return;
	}
	buffer_printf(&path, "%s%s", source->destination, below);
	moved.path = path.data;
	if ((leaves && is_busy(carrier, source->path)) ||
	    (arrives && is_busy(carrier, source->destination)) ||
	    (arrives && !put_at_destination(carrier, moved, write->path)) || !leaves)
		return;
	if (arrives || change_is_held(&moved, carrier->memory))
		put(carrier, &carrier->base, *write);
	else
		leave_behind(carrier, write);
}

/* For a key that is at its path before and after, below one that is reused. */
static bool may_have_gone_along(const struct carrier *carrier, const struct move_end *top,
				const char *path)
{
	CLEANUP(buffer_deinit) struct buffer there = { 0 };

	if (!top->arriving || !top->may_have_moved || !is_in_part(carrier, top->path))
		return false;
	if (!top->destination)
		return true;
	buffer_printf(&there, "%s%s", top->destination, path_below(top->path, path));
	return tree_find(carrier->moves.edited, there.data);
}

/* A write belongs to its key, or to the nearest one above that the base has. */
static void carry_subtree(struct carrier *carrier, const struct key *base,
			  const struct move_end *top)
{
	CLEANUP(changes_deinit) struct changes writes = { 0 };
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct lineage lineage;

	diff_keys(top->leaving, tree_find(carrier->memory, top->path), top->path,
		  (struct diff_options){ 0 }, &writes);
	for (size_t i = 0; i < writes.count; i++) {
		lineage_find(&lineage, base, writes.items[i].path);
		lineage_path(&lineage, lineage.count - 1, &path);

		const struct move_end *owner = moves_end(&carrier->moves, buffer_string(&path));

		if (owner && owner->leaving)
			carry(carrier, owner, &writes.items[i]);
		else if (writes.items[i].kind != CHANGE_RENAME &&
			 may_have_gone_along(carrier, top, buffer_string(&path)))
			leave_in_doubt(carrier, &writes.items[i]);
	}
}

static void carry_all(struct carrier *carrier, const struct key *base, const struct changes *part)
{
	const struct moves *moves = &carrier->moves;
	const char *top = NULL;

	changes_apply(part, &carrier->file, 0, 0);
	for (size_t i = 0; i < part->count; i++)
		tree_make(&carrier->in_part, part->items[i].path)->changed = 1;
	for (const struct move_end *end = moves->ends; end < moves->ends + moves->count; end++) {
		if (!end->leaving || (top && path_below(top, end->path)))
			continue;
		top = end->path;
		carry_subtree(carrier, base, end);
	}
}

/* Of the part's own differences, applies those in which the merge has followed the file. */
static void rebuild_base(const struct carrier *carrier, struct merge *merge, const struct key *base,
			 const struct changes *part)
{
	struct key *rebuilt = key_ref(base);

	merge->applied = 0;
	for (const struct change *change = part->items; change < part->items + part->count;
	     change++) {
		bool was_followed = change->kind == CHANGE_RENAME
					    ? change_is_held(change, merge->base)
					    : change_agrees_in(change, carrier->file, merge->base);

		merge->applied += was_followed && change_apply_if_possible(change, &rebuilt);
	}
	key_unref(merge->base);
	merge->base = rebuilt;
}

/* A VOLATILE value is in no file, so it follows by itself, once its old key has really lost it. */
static void move_volatiles(const struct changes *volatiles, struct key **memory)
{
	for (size_t i = 0; i < volatiles->count; i++) {
		const struct change *change = &volatiles->items[i];
		const struct key *source = tree_find(*memory, change->from);

		if (!source || !key_slot(source, change->after))
			change_apply_if_possible(change, memory);
	}
}

void merge_edit(struct merge *merge, const struct key *memory, const struct key *base,
		const struct changes *part, struct whole_edit whole,
		const struct merge_rules *rules)
{
	CLEANUP(changes_deinit) struct changes differences = { 0 };
	CLEANUP(carrier_deinit)
	struct carrier carrier = { .memory = memory,
				   .rules = rules,
				   .in_part = key_new(span_of("")),
				   .base = key_ref(base),
				   .file = key_ref(base) };

	moves_find(&carrier.moves, whole.base, whole.differences);
	if (moves_follow_written(&carrier.moves, memory))
		carry_all(&carrier, whole.base, part);
	if (!carrier.has_writes) {
		merge_run(merge, memory, base, part, rules);
		return;
	}
	diff_trees(carrier.base, carrier.file, &differences);
	merge_run(merge, memory, carrier.base, &differences, rules);
	rebuild_base(&carrier, merge, base, part);
	move_volatiles(&carrier.volatiles, &merge->memory);
	problems_append(&merge->problems, &carrier.problems);
	merge->overridden += carrier.problems.warnings;
}
