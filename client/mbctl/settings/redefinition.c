/* Lists the definitions that a plan changed, and compares old and new entry by entry. */
#include "client/mbctl/settings/redefinition.h"

#include "client/mbctl/changes.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/settings/definitions.h"
#include "client/mbctl/trials.h"
#include "client/mbctl/values.h"

static const char none[] = "(none)";

static void print_if_changed(const char *entry, const char *old, const char *new)
{
	if (strcmp(old, new) != 0)
		print_line(YELLOW, "  %s: %s -> %s", entry, old, new);
}

/* An item of a list: a name, or a flag. */
static const char *item_text(const mb_reply *item)
{
	if (mb_reply_type_of(item) == MB_REPLY_STRING)
		return mb_reply_string(item);
	return scratch_printf("%s=%" PRIu64, field_text(item, "name"), field_number(item, "mask"));
}

static bool is_bound(const char *entry)
{
	return strcmp(entry, "min") == 0 || strcmp(entry, "max") == 0;
}

static const char *entry_text(const mb_reply *definition, const char *entry)
{
	const mb_reply *value = mb_reply_find(definition, entry);
	struct buffer list = { 0 };

	/* In a range, no minimum is the same as 0. */
	if (is_bound(entry) && !property_type_has(definition, TAKES_RANGE))
		return property_bound(definition, entry) ? property_bound(definition, entry) : none;
	if (mb_reply_type_of(value) == MB_REPLY_NUMBER)
		return mb_reply_number(value) || strcmp(entry, "max") != 0
			       ? number_text(mb_reply_number(value))
			       : none;
	if (mb_reply_size(value) == 0)
		return none;
	if (mb_reply_type_of(value) == MB_REPLY_STRING)
		return strcmp(entry, "description") == 0 ? quoted(mb_reply_string(value))
							 : mb_reply_string(value);
	if (strcmp(entry, "default") == 0) {
		OWNED mb_record *record = property_default(definition);

		return scratch_copy(span_of(record_text(record)));
	}
	REPLY_EACH (item, value)
		buffer_printf(&list, "%s%s", list.size ? ", " : "", item_text(item));
	return scratch_printf("[%s]", scratch_take(&list));
}

static const char *attribute_text(const mb_reply *definition, unsigned bit)
{
	return field_number(definition, "attributes") & bit ? "true" : "false";
}

/* A key type only gains properties, and may have hundreds. */
static void print_gained(const mb_reply *old, const mb_reply *new)
{
	for (size_t i = mb_reply_size(old); i < mb_reply_size(new); i++)
		print_line(GREEN, "  properties: + %s", mb_reply_string(mb_reply_item(new, i)));
}

/* Both are properties, or both key types, as GETSCHEMA gives them. */
static void print_redefinition(const mb_reply *old, const mb_reply *new)
{
	static const char *const entries[] = { "name",	  "type",    "user_type",   "min",
					       "max",	  "default", "description", "flags",
					       "classes", "pattern", "parts",	    "layout" };
	static const char *const switches[] = { "flat", "guessed", "required" };

	for (size_t i = 0; i < COUNT_OF(entries); i++)
		print_if_changed(entries[i], entry_text(old, entries[i]),
				 entry_text(new, entries[i]));
	print_if_changed("enum", entry_text(old, "choices"), entry_text(new, "choices"));
	for (size_t i = 0; i < COUNT_OF(switches); i++)
		print_if_changed(switches[i], field_number(old, switches[i]) ? "true" : "false",
				 field_number(new, switches[i]) ? "true" : "false");
	for (const struct attribute_name *each = attribute_names; each->bit; each++)
		print_if_changed(each->entry, attribute_text(old, each->bit),
				 attribute_text(new, each->bit));
	print_gained(mb_reply_find(old, "properties"), mb_reply_find(new, "properties"));
}

static json_t *defined_json(const mb_outcome *outcome, bool dry_run)
{
	json_t *names = json_array();

	REPLY_EACH (change, outcome->definitions)
		json_array_append_new(names, json_text(field_text(change, "name")));
	return json_pack("{sb sb so* so so}", "changed",
			 outcome->total > 0 || json_array_size(names) > 0, "dry_run", dry_run,
			 "number", outcome_number_json(outcome), "names", names, "changes",
			 reply_json(outcome->definitions));
}

void print_definition_changes(const mb_reply *changes, bool dry_run)
{
	REPLY_EACH (change, changes) {
		const mb_reply *old = mb_reply_find(change, "old");

		if (mb_reply_type_of(mb_reply_find(change, "new")) != MB_REPLY_MAP) {
			print_line(RED, "%s %s", dry_run ? "Would remove" : "Removed",
				   field_text(change, "name"));
			continue;
		}
		print_line(GREEN, "%s %s", dry_run ? "Would define" : "Defined",
			   field_text(change, "name"));
		if (mb_reply_type_of(old) == MB_REPLY_MAP)
			print_redefinition(old, mb_reply_find(change, "new"));
	}
}

int plan_finish_definitions(struct plan *plan, const struct invocation *invocation)
{
	bool dry_run = option_given(invocation, OPTION_DRY_RUN);
	OWNED mb_outcome *outcome = plan_commit(plan, invocation);
	const mb_reply *changes = outcome->definitions;

	notice_problems(outcome, NULL);
	if (json_output) {
		print_json(with_results_json(with_stored(defined_json(outcome, dry_run), outcome),
					     outcome->results));
		return EXIT_DONE;
	}
	print_definition_changes(changes, dry_run || session_draft());
	print_results(outcome->results);
	if (session_draft() && !dry_run)
		print_summary(outcome, false);
	else if (mb_reply_size(changes) == 0 && !outcome->trial)
		print_line(PLAIN, dry_run ? "Nothing would change." : "Nothing changed.");
	print_new_trial(outcome, dry_run);
	return EXIT_DONE;
}
