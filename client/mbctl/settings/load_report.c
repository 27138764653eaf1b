/* A new name is two changes, its definition and its value. People get one row for both. */
#include "client/mbctl/settings/load_report.h"

#include "client/mbctl/changes.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/inference.h"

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

	if (assignment->definition.is_secret)
		return HIDDEN_SECRET;
	if (is_exposed(assignment))
		return NOT_SHOWN;

	const char *text = is_bare ? value->text : json_node_text(value);
	int size = (int)strnlen(text, VALUE_MOST_BYTES);

	while ((text[size] & 0xc0) == 0x80)
		size--;
	return scratch_printf("%.*s%s", size, text, text[size] ? "..." : "");
}

static void print_new_names(const struct assignments *all, uint64_t most)
{
	struct table table = { .heading = "NEW PROPERTY\tTYPE\tVALUE" };
	uint64_t count = 0;

	for (const struct assignment *each = all->items; each < all->items + all->count; each++)
		if (!each->definition.reply && count++ < most)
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

static bool is_exposed_change(const mb_change *change, const struct assignments *all)
{
	for (size_t i = 0; change->kind == MB_CHANGE_SET && i < all->count; i++)
		if (strcmp(all->items[i].definition.name, change->property) == 0)
			return is_exposed(&all->items[i]);
	return false;
}

static void print_others(const mb_change *changes, size_t count, const struct assignments *all)
{
	for (const mb_change *change = changes; change < changes + count; change++) {
		if (is_exposed_change(change, all))
			print_line(change->old_record ? YELLOW : GREEN, "%c %s  %s: " NOT_SHOWN,
				   change->old_record ? '~' : '+', change->path, change->property);
		else
			print_changes(change, 1, 1, "");
	}
}

int report_load(const mb_outcome *outcome, const struct assignments *assignments,
		const struct definitions *before, const struct invocation *invocation)
{
	bool dry_run = option_given(invocation, OPTION_DRY_RUN);
	mb_change *others = scratch_allocate((outcome->count + 1) * sizeof(*others));
	size_t count = 0;

	if (json_output) {
		print_outcome(outcome, dry_run, NULL);
	} else {
		for (size_t i = 0; i < outcome->count; i++)
			if (!is_of_new_name(&outcome->changes[i], before))
				others[count++] = outcome->changes[i];
		qsort(others, count, sizeof(*others), compare_changes);
		print_others(others, count, assignments);
		print_new_names(assignments, changes_to_show(invocation));
		if (outcome->total > outcome->count)
			print_line(FAINT, "... (--show %s lists all the changes)",
				   number_text(outcome->total));
		print_summary(outcome, dry_run);
	}
	if (outcome->total > 0)
		point_out_secrets(assignments);
	return EXIT_DONE;
}
