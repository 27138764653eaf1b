/* Prints what load did. A new name is two changes, a definition and a value, but gets one row. */
#include "client/mbctl/settings/load_report.h"

#include "client/mbctl/changes.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/inference.h"
#include "client/mbctl/values.h"

#include "client/mbctl/settings/references.h"
#include <stdlib.h>

#define NOT_SHOWN "(not shown)"

enum {
	MOST_SECRETS_NAMED = 20,
	VALUE_MOST_BYTES = 60,
};

static bool is_exposed(const struct assignment *assignment)
{
	const struct definition *definition = &assignment->definition;

	return !definition->is_secret && looks_secret(definition->name, assignment->value);
}

static void point_out_secrets(const struct assignments *all)
{
	struct buffer options = { 0 };
	size_t count = 0;

	for (const struct assignment *each = all->items; each < all->items + all->count; each++) {
		if (!is_exposed(each) || ++count > MOST_SECRETS_NAMED)
			continue;
		buffer_append_string(&options, " --secret ");
		text_append_shell_word(&options, each->definition.name);
	}
	if (count > 0)
		notice("%s; to encrypt %s, add%s%s",
		       count == 1 ? "1 value looks like a secret"
				  : scratch_printf("%zu values look like secrets", count),
		       count == 1 ? "it" : "them", scratch_take(&options),
		       count > MOST_SECRETS_NAMED ? " ..." : "");
}

static const char *value_text(const struct assignment *assignment)
{
	const struct node *value = assignment->value;
	bool is_bare = syntax_has(assignment->definition.syntax, TAKES_BOUNDS);

	if (value->kind == NODE_SCALAR && strcmp(value->text, SECRET_PLACEHOLDER) == 0)
		return "(none)";
	if (value->kind == NODE_NULL)
		return "null";
	if (assignment->definition.is_secret)
		return SECRET_PLACEHOLDER;
	if (is_exposed(assignment))
		return NOT_SHOWN;

	const char *text = is_bare ? value->text : json_node_text(value);

	if (node_has_reference(value))
		text = scratch_printf("!ref %s", json_node_text(reference_pack(value)));

	int size = (int)strnlen(text, VALUE_MOST_BYTES);

	while ((text[size] & 0xc0) == 0x80)
		size--;
	return scratch_printf("%.*s%s", size, text, text[size] ? "..." : "");
}

static void print_new_names(const struct assignments *all)
{
	struct table table = { .heading = "NEW PROPERTY\tTYPE\tVALUE" };
	uint64_t count = 0;

	for (const struct assignment *each = all->items; each < all->items + all->count; each++)
		if (!each->definition.reply && count++ < changes_to_show())
			table_add(&table, PLAIN, each->definition.name,
				  scope_syntax_name(each->definition.syntax), value_text(each));
	table_print(&table);
}

/* Keys first. The daemon lists values by id, which says nothing in a scope. */
static int compare_changes(const void *left, const void *right)
{
	const mb_change *a = left, *b = right;
	int order = strcmp(a->property ? a->property : "", b->property ? b->property : "");

	return order ? order : strcmp(a->path, b->path);
}

static bool is_of_new_name(const mb_change *change, const struct definitions *before)
{
	if (change->kind == MB_CHANGE_TEXT)
		return !change->old_text;
	return change->kind == MB_CHANGE_SET && !definition_exact(before, change->property);
}

static int compare_assignments(const void *left, const void *right)
{
	const struct assignment *a = left, *b = right;

	return strcmp(a->definition.name, b->definition.name);
}

static struct assignments sorted_by_name(const struct assignments *all)
{
	struct assignments sorted = { scratch_allocate((all->count + 1) * sizeof(*all->items)),
				      .count = all->count };

	for (size_t i = 0; i < all->count; i++)
		sorted.items[i] = all->items[i];
	qsort(sorted.items, sorted.count, sizeof(*sorted.items), compare_assignments);
	return sorted;
}

static const struct assignment *assignment_for(const mb_change *change,
					       const struct assignments *sorted)
{
	struct assignment wanted = { .definition.name = change->property };

	return change->kind == MB_CHANGE_SET ? bsearch(&wanted, sorted->items, sorted->count,
						       sizeof(wanted), compare_assignments)
					     : NULL;
}

/* A password that the file replaces, or that --prune removes, may be in use elsewhere. */
static bool value_looks_secret(const mb_record *record)
{
	if (!record || record_is_secret(record) || record->marks & MB_MARK_TRUTH)
		return false;

	mb_names lines = record_lines(record);

	for (size_t i = 0; i < lines.count; i++) {
		const struct node *json =
			record->marks & MB_MARK_JSON ? json_parse_value(lines.items[i]) : NULL;
		struct node text = { .kind = NODE_SCALAR, .text = lines.items[i] };

		if (looks_secret(record->name, json ? json : &text))
			return true;
	}
	return false;
}

bool record_looks_secret(const mb_record *record)
{
	const mb_record *reference = record_reference(record);
	const struct node *node = reference ? reference_node(reference) : NULL;

	return reference ? node && looks_secret(record->name, node) : value_looks_secret(record);
}

static const mb_record *withheld(const mb_record *record)
{
	if (!record)
		return NULL;

	mb_record copy = *record;

	/* Of a plain reference, only the result is SECURE. */
	if (record_reference(record))
		copy.attributes &= ~MB_ATTRIBUTE_SECURE;
	copy.reference = NULL;
	return record_without_value(&copy);
}

static bool has_password(const mb_change *change)
{
	return record_looks_secret(change->old_record) || record_looks_secret(change->new_record);
}

/* A reference that has no password may still lead to one. */
static const mb_record *without_result(const mb_record *record, bool may_have_password)
{
	return record && record->marks & MB_MARK_RESULT &&
			       (may_have_password || value_looks_secret(record))
		       ? record_without_value(record)
		       : record;
}

/* Text and JSON are both printed from these changes, so neither can show more than the other. */
static mb_change *without_passwords(const mb_change *all, size_t count, bool hides_results)
{
	mb_change *changes = scratch_allocate((count + 1) * sizeof(*changes));

	for (size_t i = 0; i < count; i++) {
		mb_change *change = &changes[i];

		*change = all[i];
		if (has_password(change)) {
			change->old_record = withheld(change->old_record);
			change->new_record = withheld(change->new_record);
		} else {
			change->old_record = without_result(change->old_record, hides_results);
			change->new_record = without_result(change->new_record, hides_results);
		}
		if (change->new_record != all[i].new_record && !change->new_record->reference)
			change->parts = NULL;
	}
	return changes;
}

static mb_outcome as_shown(const mb_outcome *outcome)
{
	mb_outcome shown = *outcome;
	bool hides_results = false;

	/* Any of them may be made of a password that is not shown. */
	for (size_t i = 0; i < outcome->count; i++)
		hides_results |= has_password(&outcome->changes[i]);
	shown.changes = without_passwords(outcome->changes, outcome->count, hides_results);
	if (outcome->results) {
		mb_results *results = scratch_allocate(sizeof(*results));

		*results = *outcome->results;
		results->changes =
			without_passwords(results->changes, results->count, hides_results);
		shown.results = results;
	}
	return shown;
}

static bool is_withheld(const mb_record *record)
{
	return record && !record->reference &&
	       (record->marks & (MB_MARK_HIDDEN | MB_MARK_NULL)) == MB_MARK_HIDDEN &&
	       !(record->attributes & MB_ATTRIBUTE_SECURE);
}

static void print_change(const mb_change *change)
{
	if (is_withheld(change->new_record))
		print_line(change->old_record ? YELLOW : GREEN, "%c %s  %s: " NOT_SHOWN,
			   change->old_record ? '~' : '+', change->path, change->property);
	else if (is_withheld(change->old_record) && !change->new_record)
		print_line(RED, "- %s  %s: " NOT_SHOWN, change->path, change->property);
	else
		print_changes(change, 1, 1, "");
}

static void print_shown_results(const mb_results *results)
{
	for (size_t i = 0; results && i < results->count; i++)
		print_change(&results->changes[i]);
	if (results)
		print_unlisted(results->count, results->total, "");
}

void print_settings_outcome(const mb_outcome *outcome, bool dry_run)
{
	mb_outcome shown = as_shown(outcome);

	if (json_output) {
		print_outcome(&shown, dry_run, NULL);
		return;
	}
	notice_problems(outcome, NULL);
	for (size_t i = 0; i < shown.count; i++)
		print_change(&shown.changes[i]);
	print_unlisted(shown.count, shown.total, "");
	print_shown_results(shown.results);
	print_summary(&shown, dry_run);
}

static void print_others(const mb_outcome *outcome, const struct definitions *before)
{
	mb_change *others = scratch_allocate((outcome->count + 1) * sizeof(*others));
	size_t count = 0;

	for (size_t i = 0; i < outcome->count; i++)
		if (!is_of_new_name(&outcome->changes[i], before))
			others[count++] = outcome->changes[i];
	qsort(others, count, sizeof(*others), compare_changes);
	for (size_t i = 0; i < count; i++)
		print_change(&others[i]);
}

/* Someone who overrides one entry of a map may expect to inherit the others. */
static void notice_replaced_maps(const mb_outcome *outcome, const struct source *source,
				 const struct assignments *all, const char *scope)
{
	struct assignments sorted = sorted_by_name(all);

	for (const mb_change *change = outcome->changes; change < outcome->changes + outcome->count;
	     change++) {
		const struct assignment *assignment = assignment_for(change, &sorted);

		if (assignment && assignment->definition.reply && !change->old_record &&
		    assignment->value->kind == NODE_MAP && !assignment->definition.is_guessed &&
		    !key_below(change->path, scope))
			notice("%s: %s is one json value, so this replaces all of what it inherits",
			       place_text(source_place(source, assignment->value)),
			       change->property);
	}
}

static void notice_new_types(const struct source *source, const struct assignments *all,
			     bool dry_run)
{
	for (const struct assignment *each = all->items; each < all->items + all->count; each++)
		if (each->definition.reply && each->defined_by)
			notice("%s: the guessed type of %s %s from %s to %s, for this value",
			       place_text(source_place(source, each->value)), each->definition.name,
			       dry_run ? "would change" : "has changed",
			       field_text(each->definition.reply, "type"),
			       scope_syntax_name(each->definition.syntax));
}

int report_load(const mb_outcome *outcome, const struct source *source,
		const struct assignments *assignments, const struct definitions *before,
		const struct invocation *invocation)
{
	bool dry_run = option_given(invocation, OPTION_DRY_RUN);
	mb_outcome shown = as_shown(outcome);

	notice_new_types(source, assignments, dry_run || session_draft());
	notice_replaced_maps(outcome, source, assignments, before->scope);
	if (json_output) {
		print_outcome(&shown, dry_run, NULL);
	} else {
		shown.number = 0;
		notice_problems(outcome, NULL);
		print_others(&shown, before);
		print_new_names(assignments);
		print_shown_results(shown.results);
		if (outcome->total > outcome->count)
			print_line(FAINT, "... (--show %s lists all the changes)",
				   number_text(outcome->total));
		print_summary(&shown, dry_run);
	}
	if (outcome->total > 0)
		point_out_secrets(assignments);
	return EXIT_DONE;
}
