/*
 * The three-way merge of a hand edit. Its input is the differences between the file and the base
 * that the file was made from. Memory is never compared with the file, so a stale editor buffer
 * cannot undo what programs have written since.
 *
 * Each difference is applied or skipped by itself, and one that is skipped is reported. One that
 * applies goes into both results: memory, and the base for the next save of the same buffer. One
 * that memory holds already counts as applied, so saving twice replays nothing.
 *
 * The merge judges no value. It works out what memory would become, and asks admission. If that
 * refuses anything, the merge starts again from the same trees and holds those differences back,
 * since leaving one out can make another wrong: a value that needed its new definition, for one.
 * Trees are shared, so throwing a pass away is cheap. Each pass holds back more, so they end.
 *
 * Half of a move would lose a key. So if anything was skipped, the other half of each failed move
 * is held back in the same way. That may fail further moves, so it repeats until no more are.
 *
 * A scope's definitions are applied before the values of its key, and each value is then read by
 * the definition that memory has. After the pass, memory's other values are converted to the new
 * definitions. A value whose text is as it was differs only through its definition, and is no edit
 * of its own.
 */
#include "daemon/model/change/merge.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/move.h"
#include "daemon/model/schema/convert.h"

/*
 * Each pass can hold back one more level of keys that were moved under moved keys. After so many,
 * any two ends of one key type count as a move, which holds back more and so ends sooner.
 */
static const unsigned most_exact_passes = 8;

struct merger {
	struct merge *merge;
	const struct merge_rules *rules;
	struct moves moves;
	struct key *reread; /* the current key's values that a definition moved to another slot */
	struct changes applied;	   /* the differences that this pass has changed memory by, ... */
	struct key *applied_marks; /* ... marked only if admission refuses something */
	struct key *refused;	   /* marks what admission has refused, in any pass */
	struct problems refusals;  /* its reasons, which later passes would not find again */
	size_t held_back;	   /* differences that were skipped for those */
	bool has_new_refusal, refuses_all;
};

static void report(struct merger *merger, enum severity severity, const struct change *change,
		   const char *message)
{
	value_report(&merger->merge->problems, severity, merger->rules->schema, change->path,
		     change_value(change), message);
}

static bool skip(struct merger *merger, const struct change *change, const char *cause)
{
	report(merger, SEVERITY_ERROR, change, cause);
	return false;
}

static bool is_free(struct merger *merger, const struct change *change)
{
	const struct merge_rules *rules = merger->rules;
	const char *obstacle =
		rules->obstacle ? rules->obstacle(rules->context, change->path) : NULL;

	return !obstacle || skip(merger, change, obstacle);
}

/*
 * False if an earlier pass has shown that admission refuses the difference. Otherwise it is noted
 * as applied, so that a refusal in this pass can be traced to it.
 */
static bool is_admitted(struct merger *merger, const struct change *change)
{
	if (change_is_marked(merger->refused, change)) {
		merger->held_back++;
		return false;
	}
	changes_add(&merger->applied, *change);
	return true;
}

/* What lies in a key that admission has refused needs no message of its own. */
static bool skip_orphan(struct merger *merger, const struct change *change, const char *cause)
{
	struct lineage lineage;

	lineage_find(&lineage, merger->refused, change->path);
	if (!lineage.keys[lineage.count - 1]->changed)
		return skip(merger, change, cause);
	merger->held_back++;
	return false;
}

/* Whoever has the key locked may be undoing that trial. */
static bool is_near_trial(const struct merger *merger, const struct change *change)
{
	return merger->rules->today && trials_at(merger->rules->today->stored, change->path);
}

bool merge_resolve_conflict(const struct merge_rules *rules, const struct change *change,
			    const struct value *current, struct problems *problems)
{
	CLEANUP(buffer_deinit) struct buffer message = { 0 };
	bool refuse = rules->refuse_conflicts;

	buffer_append_string(&message, refuse ? "conflict: someone else changed it to "
					      : "a program had changed it to ");
	value_print_brief(rules->schema, current, &message);
	buffer_append_string(&message, refuse ? ", and this edit to " : "; the edit wins with ");
	value_print_brief(rules->schema, change->after, &message);

	struct problem *problem =
		value_report(problems, refuse ? SEVERITY_ERROR : SEVERITY_WARNING, rules->schema,
			     change->path, change_value(change), buffer_string(&message));

	if (problem)
		problem->rule = RULE_CONDITION;
	return !refuse;
}

static struct conversion conversion_of(const struct merger *merger)
{
	return (struct conversion){ merger->rules->schema, merger->rules->keyring,
				    .may_unseal = false };
}

/*
 * This and the other merge_ functions for one difference are true if it applies. They set `*held`
 * if memory has it by then, so that only the base is still to be changed.
 */
static bool merge_slot(struct merger *merger, const struct change *change, bool *held)
{
	const struct key *key = tree_find(merger->merge->memory, change->path);
	const struct value *current = key ? key_slot(key, change_value(change)) : NULL;

	if (value_is_volatile(change->after))
		return skip(merger, change, "a VOLATILE value cannot be set through the file");
	*held = value_equal(current, change->after);
	if (*held)
		return !is_near_trial(merger, change) || is_free(merger, change);
	if (!is_free(merger, change))
		return false;
	if (!key)
		return skip_orphan(merger, change, "the key no longer exists");
	if (!is_admitted(merger, change))
		return false;
	if (value_equal(current, change->before))
		return true;
	if (!merge_resolve_conflict(merger->rules, change, current, &merger->merge->problems))
		return false;
	merger->merge->overridden++;
	return true;
}

/*
 * Whether a difference comes only from reading the same text by a new definition. To apply it
 * would put the file's old text over whatever a program has written since. Memory's own value is
 * converted instead, after the pass.
 */
static bool is_only_reread(struct merger *merger, const struct change *change,
			   const struct key *key, const struct key *scope)
{
	const struct value *before = change->before, *after = change->after;
	struct conversion conversion = conversion_of(merger);
	struct error unused;

	if (!before || !after)
		return key_slot(merger->reread, change_value(change));
	if (after->kind != VALUE_PROPERTY || !after->is_scoped ||
	    (before->syntax == after->syntax && before->attributes == after->attributes &&
	     before->form == after->form))
		return false;
	/*
	 * With the old value and the new definition, memory follows the file: it may be a list now.
	 * But the quotes of what was JSON are no part of the value.
	 */
	if (key && before->syntax != SYNTAX_JSON && value_equal(key_slot(key, before), before) &&
	    definitions_admit((struct definitions){ conversion.schema, scope }, after, &unused))
		return false;
	return value_same_text(&conversion, before, after);
}

/*
 * The file has the definitions of its own day, and memory may have others. So both sides of the
 * difference, and the value that it replaces, are compared as memory's scope will read them.
 */
static bool merge_value(struct merger *merger, const struct change *change, bool *held)
{
	const struct key *scope = scope_find(merger->merge->memory, change->path);
	const struct key *key = tree_find(merger->merge->memory, change->path);
	struct conversion conversion = conversion_of(merger);
	struct change meant = *change;
	struct error error;

	if (is_only_reread(merger, change, key, scope))
		return *held = true;
	if (!scope || !key)
		return merge_slot(merger, change, held);

	const struct value *current = change->before ? key_slot(key, change->before) : NULL;
	CLEANUP(value_release)
	struct value *before =
		change->before ? value_convert(&conversion, scope, change->before, &error) : NULL;
	CLEANUP(value_release)
	struct value *after =
		change->after ? value_convert(&conversion, scope, change->after, &error) : NULL;

	if (change->after && !after)
		return skip(merger, change, error.text);
	if (after && value_equal(before, after))
		return *held = true; /* only its type has changed */
	meant.after = after;
	/* A value that is yet to be converted is removed from where it still is. */
	if (before && !value_equal(current, change->before) &&
	    (after || !current || value_compare_slot(current, before) == 0))
		meant.before = before;
	if (!merge_slot(merger, &meant, held))
		return false;
	if (!*held)
		changes_apply(&(struct changes){ .items = &meant, .count = 1 },
			      &merger->merge->memory, 0, 0);
	return *held = true;
}

static bool merge_add(struct merger *merger, const struct change *change, bool *held)
{
	CLEANUP(memory_release) char *parent = path_parent(change->path);

	*held = tree_find(merger->merge->memory, change->path) != NULL;
	if (*held)
		return true;
	return is_free(merger, change) &&
	       (tree_find(merger->merge->memory, parent) ||
		skip_orphan(merger, change, "the parent key no longer exists")) &&
	       is_admitted(merger, change);
}

/*
 * The values and children that the file had in the key have been removed by now. Whatever memory
 * still has there is a program's, which the editor never saw, so the key stays.
 */
static bool merge_delete(struct merger *merger, const struct change *change, bool *held)
{
	const struct key *key = tree_find(merger->merge->memory, change->path);

	if (key_has_content(tree_find(merger->merge->base, change->path)))
		return false; /* what was skipped in it has been reported */
	*held = !key || key_has_content(key);
	if (key_has_content(key))
		report(merger, SEVERITY_WARNING, change,
		       "the key was not removed, because a program has added to it since the file "
		       "was saved");
	return *held || (is_free(merger, change) && is_admitted(merger, change));
}

static bool merge_rename(struct merger *merger, const struct change *change, bool *held)
{
	const struct key *key = tree_find(merger->merge->memory, change->path);

	if (!key)
		return skip(merger, change, "the key no longer exists");
	*held = span_equal(key_name(key), path_last_name(change->path));
	return *held || (is_free(merger, change) && is_admitted(merger, change));
}

static bool merge_change(struct merger *merger, const struct change *change, bool *held)
{
	if (change->kind == CHANGE_VALUE)
		return merge_value(merger, change, held);
	if (change->kind == CHANGE_ADD)
		return merge_add(merger, change, held);
	return (change->kind == CHANGE_DELETE ? merge_delete : merge_rename)(merger, change, held);
}

/* The differences of one key are neighbours, and share the pointer to its path. */
static bool starts_key(const struct changes *differences, size_t index)
{
	return index == 0 || differences->items[index].path != differences->items[index - 1].path;
}

/*
 * When a scope gains or loses a name, a value of that name gets another id. That looks like a
 * removal and an addition. This finds such pairs with the same text, for is_only_reread.
 */
static void note_reread(struct merger *merger, const struct changes *differences, size_t first)
{
	CLEANUP(key_release) struct key *lost = key_new(span_of(""));
	CLEANUP(key_release) struct key *gained = key_new(span_of(""));
	struct conversion conversion = conversion_of(merger);
	size_t end = first;

	key_adopt_values(merger->reread, NULL, 0);
	for (; end < differences->count && (end == first || !starts_key(differences, end)); end++) {
		const struct change *change = &differences->items[end];

		if (change->kind == CHANGE_VALUE && !change->before != !change->after)
			key_set(change->after ? gained : lost, change_value(change));
	}
	for (const struct change *change = differences->items + first;
	     change < differences->items + end; change++) {
		if (change->kind != CHANGE_VALUE || (change->before && change->after))
			continue;

		const struct value *value = change_value(change);
		const char *name = value_lookup_name(conversion.schema, value);
		const struct value *other =
			name ? key_scoped_value(change->after ? lost : gained, span_of(name))
			     : NULL;

		if (!other || (value->is_scoped && strcmp(name, value_name(other)) != 0) ||
		    !value_same_text(&conversion, change->after ? other : value,
				     change->after ? value : other))
			continue;
		key_set(merger->reread, value);
		key_set(merger->reread, other);
	}
}

/* One message for each end is enough, and an end that failed by itself has its own. */
static void skip_move(struct merger *merger, const struct change *change,
		      const struct move_end *end)
{
	struct problems *problems = &merger->merge->problems;

	if (problems->count == 0 ||
	    strcmp(problems->items[problems->count - 1].path, change->path) != 0)
		problems_add(problems, SEVERITY_ERROR, (struct place){ .path = change->path },
			     "not changed, because this key is part of a move and the change to %s "
			     "was skipped",
			     end->partner);
}

/*
 * A skipped difference stays out of the base too, so the next save of the buffer tries it again. A
 * key that is held back as one end of a failed move takes no difference at all.
 */
static void merge_one(struct merger *merger, struct change *change)
{
	struct merge *merge = merger->merge;
	struct changes one = { .items = change, .count = 1 };
	struct move_end *end = moves_end(&merger->moves, change->path);
	size_t skipped = merge->problems.errors + merger->held_back;
	bool held = false;

	if (end && end->partner) {
		if (!end->failed && (change->kind == CHANGE_VALUE) == (end->leaving != NULL))
			skip_move(merger, change, end);
		return;
	}

	if (!merge_change(merger, change, &held)) {
		if (end && merge->problems.errors + merger->held_back > skipped)
			end->failed = true;
		return;
	}
	merge->applied++;
	changes_apply(&one, &merge->base, 0, 0);
	if (!held)
		changes_apply(&one, &merge->memory, 0, 0);
}

/* They sort after the values of their key, but the values have to be read by them. */
static void merge_definitions(struct merger *merger, const struct changes *differences,
			      size_t first)
{
	for (size_t i = first;
	     i < differences->count && (i == first || !starts_key(differences, i)); i++)
		if (change_is_definition(&differences->items[i]))
			merge_one(merger, &differences->items[i]);
}

static void merge_pass(struct merger *merger, const struct changes *differences)
{
	for (size_t i = 0; i < differences->count; i++) {
		struct change *change = &differences->items[i];

		if (differences->redefines && starts_key(differences, i))
			note_reread(merger, differences, i);
		if (differences->redefines && change->kind == CHANGE_VALUE &&
		    (starts_key(differences, i) || change[-1].kind != CHANGE_VALUE))
			merge_definitions(merger, differences, i);
		if (!change_is_definition(change))
			merge_one(merger, change);
	}
}

/* Puts back the definitions of `old` that a value still uses. Gives one of them, or NULL. */
static const struct value *keep_used_definitions(struct key **root, const char *path,
						 const struct key *old)
{
	CLEANUP(key_release) struct key *used = key_new(span_of(""));
	const struct value *kept = NULL;

	if (key_is_scope(old) && tree_find(*root, path))
		scope_find_used(old, tree_find(*root, path), used);
	for (size_t i = 0; i < used->value_count; i++) {
		if (key_slot(tree_find(*root, path), used->values[i]))
			continue;
		kept = used->values[i];
		key_set(tree_edit(root, path), kept);
	}
	return kept;
}

/*
 * Once a pass has changed a scope's definitions: keeps those that memory's values still need, and
 * converts those values. That waits for the end of the pass, since the same edit may remove the
 * values further down. `first` is the first change to a definition of its key.
 */
static void settle_scope(struct merger *merger, const struct key *memory, const struct key *base,
			 const struct changes *differences, size_t first)
{
	struct merge *merge = merger->merge;
	const char *path = differences->items[first].path;
	const struct value *kept =
		keep_used_definitions(&merge->memory, path, tree_find(memory, path));
	struct conversion conversion = conversion_of(merger);
	size_t end = first + 1;

	while (end < differences->count && !starts_key(differences, end))
		end++;
	keep_used_definitions(&merge->base, path, tree_find(base, path));
	/* A key that could not be deleted has a message of its own. */
	if (kept && differences->items[end - 1].kind != CHANGE_DELETE)
		skip(merger, &(struct change){ .path = path, .before = (struct value *)kept },
		     "not removed, because a value still uses it");
	conversion.may_unseal = merger->rules->force;
	values_convert(&merge->memory, path, &conversion);
}

/*
 * Keeps a difference out of later passes. False if this pass did not apply it: holding back
 * something that the edit never asked for would not change the next pass.
 */
static bool hold_back(struct merger *merger, const struct change *change)
{
	if (!merger->applied_marks) {
		merger->applied_marks = key_new(span_of(""));
		for (size_t i = 0; i < merger->applied.count; i++)
			change_mark(&merger->applied_marks, &merger->applied.items[i]);
	}
	if (!change || !change_is_marked(merger->applied_marks, change))
		return false;
	change_mark(&merger->refused, change);
	return merger->has_new_refusal = true;
}

/* A value that the edit did not touch can only have been broken by its new definition. */
static size_t blame(void *context, const struct change *cause, const struct change *definition,
		    enum severity severity)
{
	if (severity == SEVERITY_ERROR && !hold_back(context, cause))
		hold_back(context, definition);
	return 0;
}

/* Keeps the warnings of the pass that stands, and the errors of every pass. */
static bool admit_pass(struct merger *merger, const struct key *memory)
{
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(changes_deinit) struct changes results = { 0 };
	const struct merge_rules *rules = merger->rules;
	const struct snapshot *today = rules->today;
	struct snapshot before = { .tree = (struct key *)memory,
				   .schema = (struct schema *)rules->schema,
				   .known_secrets = today ? today->known_secrets : NULL,
				   .uses = today && today->tree == memory ? today->uses : NULL };
	struct admission admission = {
		.before = &before,
		.changes = &changes,
		.after = merger->merge->memory,
		.policy = { rules->limits, rules->keyring, rules->requester,
			    rules->keeps_unknown ? ORIGIN_FILE : ORIGIN_EDIT, rules->force },
		.results = &results,
		.shares = today ? today->shares : NULL,
		.blame = blame,
		.context = merger,
	};

	diff_trees(memory, merger->merge->memory, &changes);
	merger->has_new_refusal = false;
	if (changes.count == 0 || admit(&admission, &problems)) {
		problems_append(&merger->merge->problems, &problems);
		return true;
	}
	problems_drop_warnings(&problems);
	problems_append(&merger->refusals, &problems);
	merger->refuses_all = !merger->has_new_refusal;
	return false;
}

/*
 * If a refusal can be traced to no difference, as when the whole is too large, another pass would
 * end the same way. Then nothing of the edit is applied.
 */
static void merge_until_admitted(struct merger *merger, const struct key *memory,
				 const struct key *base, const struct changes *differences)
{
	for (;; merge_deinit(merger->merge)) {
		*merger->merge = (struct merge){ .memory = key_ref(memory), .base = key_ref(base) };
		if (merger->refuses_all)
			return;
		changes_deinit(&merger->applied);
		key_release(&merger->applied_marks);
		merge_pass(merger, differences);
		for (size_t i = 0; differences->redefines && i < differences->count; i++)
			if (change_is_definition(&differences->items[i]) &&
			    (starts_key(differences, i) ||
			     !change_is_definition(&differences->items[i - 1])))
				settle_scope(merger, memory, base, differences, i);
		if (admit_pass(merger, memory))
			return;
	}
}

/*
 * The next pass holds a failed end back without trying it, and so cannot say why it failed. Its
 * errors are kept from this one.
 */
static void keep_causes(const struct merger *merger, struct problems *causes)
{
	const struct problems *problems = &merger->merge->problems;

	for (size_t i = 0; i < problems->count; i++) {
		const struct problem *problem = &problems->items[i];
		const struct move_end *end = moves_end(&merger->moves, problem->path);

		if (end && end->failed && end->partner && problem->severity == SEVERITY_ERROR)
			problems_add(causes, SEVERITY_ERROR,
				     (struct place){ .path = problem->path,
						     .property = problem->property },
				     "%s", problem->message);
	}
}

void merge_run(struct merge *merge, const struct key *memory, const struct key *base,
	       const struct changes *differences, const struct merge_rules *rules)
{
	struct merger merger = { .merge = merge,
				 .rules = rules,
				 .refused = key_new(span_of("")),
				 .reread = key_new(span_of("")) };
	struct problems causes = { 0 };

	for (unsigned pass = 0;; pass++) {
		merge_until_admitted(&merger, memory, base, differences);
		if (merge->problems.errors + merger.refusals.errors == 0 && pass == 0)
			break;
		/* Moves matter only once something is skipped, and the next pass says what. */
		if (pass == 0)
			moves_find(&merger.moves, base, differences);
		else if (moves_spread_failures(&merger.moves, pass > most_exact_passes))
			keep_causes(&merger, &causes);
		else
			break;
		merge_deinit(merge);
	}
	problems_append(&causes, &merger.refusals);
	problems_append(&causes, &merge->problems);
	problems_deinit(&merge->problems);
	merge->problems = causes;
	moves_deinit(&merger.moves);
	problems_deinit(&merger.refusals);
	changes_deinit(&merger.applied);
	key_unref(merger.applied_marks);
	key_unref(merger.refused);
	key_unref(merger.reread);
}

void merge_deinit(struct merge *merge)
{
	key_unref(merge->memory);
	key_unref(merge->base);
	problems_deinit(&merge->problems);
	*merge = (struct merge){ 0 };
}
