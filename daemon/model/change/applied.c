/* A key's mark is its `changed`. That of a value or a definition is a DWORD with the same id. */
#include "daemon/model/change/applied.h"
#include "daemon/model/trial/slots.h"

enum mark {
	UNMARKED,
	APPLIED,
	DRIFTED, /* it had been applied, and so is missed if it has gone */
	TRIED,	 /* the same, but only trials have written it, and their undo makes it applied again
		  */
};

static bool can_be_marked(const struct change *change)
{
	if (change->kind != CHANGE_VALUE)
		return change->kind == CHANGE_ADD || change->kind == CHANGE_DELETE;
	return change_is_definition(change) || (change_value(change)->kind == VALUE_PROPERTY &&
						!value_is_volatile(change_value(change)));
}

static const struct value *slot_of(const struct change *change)
{
	return change->kind == CHANGE_VALUE ? change_value(change) : NULL;
}

/* A definition has the id of its values, and a real one could not be stored without its text. */
static struct value *mark_new(const struct value *slot, enum mark mark)
{
	uint8_t kind = slot->kind == VALUE_PROPERTY ? VALUE_PROPERTY : VALUE_COMMENT;

	return value_new_dword(
		(struct value_header){ .id = slot->id, .kind = kind, .type = TYPE_DWORD }, mark);
}

static enum mark mark_at(const struct key *applied, const char *path, const struct value *slot)
{
	const struct key *key = applied ? tree_find(applied, path) : NULL;

	if (!key || !slot)
		return key ? (enum mark)key->changed : UNMARKED;

	CLEANUP(value_release) struct value *like = mark_new(slot, UNMARKED);
	const struct value *found = key_slot(key, like);

	return found ? (enum mark)value_dword(found) : UNMARKED;
}

static void set_mark(struct key **applied, const char *path, const struct value *slot,
		     enum mark mark)
{
	if (mark_at(*applied, path, slot) == mark)
		return;
	if (!*applied)
		*applied = key_new(span_of(""));

	CLEANUP(value_release) struct value *value = slot ? mark_new(slot, mark) : NULL;

	if (mark == UNMARKED && !slot)
		tree_remove(applied, path);
	else if (mark == UNMARKED)
		key_unset(tree_edit(applied, path), value);
	else if (slot)
		key_set(tree_make(applied, path), value);
	else
		tree_make(applied, path)->changed = mark;
}

void applied_add(struct key **applied, const char *path, const struct value *value)
{
	set_mark(applied, path, value, APPLIED);
}

bool applied_has(const struct key *applied, const char *path, const struct value *value)
{
	return mark_at(applied, path, value) == APPLIED;
}

void applied_add_marks(struct key **applied, const char *path, const struct key *marks)
{
	if (marks->changed)
		applied_add(applied, path, NULL);
	for (size_t i = 0; i < marks->value_count; i++)
		applied_add(applied, path, marks->values[i]);
}

static bool add_confirmed(void *applied, const char *path, const struct key *confirmed)
{
	applied_add_marks(applied, path, confirmed);
	return true;
}

/* What becomes of a mark that is not UNMARKED, when another route than a folder writes. */
static enum mark mark_after(enum mark mark, const struct change *change, enum trial_step step,
			    struct trial_lists trials)
{
	if (step == TRIAL_BEGINS &&
	    (mark == APPLIED ||
	     (mark == TRIED && trials_hold(trials.before, trials.schema, change))))
		return TRIED;
	if (step == TRIAL_UNDOES && mark == TRIED)
		return trials_hold(trials.after, trials.schema, change) ? TRIED : APPLIED;
	return DRIFTED;
}

void applied_update(struct key **applied, const struct transaction *transaction,
		    struct trial_lists trials)
{
	const struct trial_note *trial = &transaction->stored.trial;
	const struct stored_item *undone =
		trial->step == TRIAL_UNDOES ? stored_list_find(trials.before, trial->id) : NULL;
	bool is_folder =
		(undone ? undone->change->route : transaction_origin(transaction)) == ROUTE_FOLDER;

	for (size_t i = 0; (is_folder || *applied) && i < transaction->changes.count; i++) {
		const struct change *change = &transaction->changes.items[i];

		if (!can_be_marked(change))
			continue;

		enum mark mark = mark_at(*applied, change->path, slot_of(change));

		if (is_folder)
			mark = change->after || change->kind == CHANGE_ADD ? APPLIED : UNMARKED;
		else if (mark != UNMARKED)
			mark = mark_after(mark, change, trial->step, trials);
		set_mark(applied, change->path, slot_of(change), mark);
	}
	if (transaction->confirmed)
		tree_walk(transaction->confirmed, "/", add_confirmed, applied);
}

bool change_overwrites_drift(const struct key *applied, const struct change *change)
{
	bool existed = change->before || change->kind == CHANGE_DELETE;

	if (!can_be_marked(change))
		return false;

	enum mark mark = mark_at(applied, change->path, slot_of(change));

	return existed ? mark != APPLIED : mark >= DRIFTED;
}
