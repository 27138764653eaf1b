/* Puts the values that a notice concerns into words. */
#include "daemon/store/edits/notice.h"

#include "daemon/model/schema/value_text.h"

#include <stdio.h>

enum {
	MOST_NAMED = 5,
	TAIL_BYTES = sizeof("; and 18446744073709551615 more"),
};

void notice_name_values(struct notice *notice, const struct problems *problems,
			enum severity severity)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	size_t room = sizeof(notice->values) - TAIL_BYTES, named = 0;
	size_t total = severity == SEVERITY_ERROR ? problems->errors : problems->warnings;

	for (size_t i = 0; i < problems->count && named < MOST_NAMED && text.size < room; i++) {
		const struct problem *problem = &problems->items[i];

		if (problem->severity != severity)
			continue;
		buffer_append_string(&text, named++ ? "; " : "");
		if (problem->line)
			buffer_printf(&text, "line %u: ", problem->line);
		problem_print(problem, NULL, &text);
	}
	if (text.size > room)
		for (text.size = room; (text.data[text.size] & 0xc0) == 0x80;)
			text.size--; /* not inside a character */
	if (total > named)
		buffer_printf(&text, "; and %zu more", total - named);
	snprintf(notice->values, sizeof(notice->values), "%s", buffer_string(&text));
}

/* `other` is what the file is set against. */
static void describe(const struct change *change, const struct schema *schema, const char *other,
		     struct buffer *out)
{
	if (change->kind == CHANGE_VALUE) {
		value_print_brief(schema, change->before, out);
		buffer_append_string(out, " in the file, ");
		/* The file may have made it a secret, whose earlier text is then one too. */
		value_print_brief(schema,
				  change->after && value_is_secret(change->before) ? change->before
										   : change->after,
				  out);
		buffer_printf(out, " %s", other);
	} else if (change->kind == CHANGE_RENAME) {
		buffer_append_string(out, "spelt differently");
	} else {
		buffer_printf(out, "only %s", change->kind == CHANGE_ADD ? other : "in the file");
	}
}

static void add_differences(struct problems *problems, const struct changes *changes,
			    const struct schema *schema, const char *other)
{
	for (size_t i = 0; i < changes->count; i++) {
		CLEANUP(buffer_deinit) struct buffer name = { 0 };
		CLEANUP(buffer_deinit) struct buffer message = { 0 };
		const struct change *change = &changes->items[i];

		if (problems_full(problems)) {
			problems->warnings += changes->count - i;
			return;
		}
		if (change->kind == CHANGE_VALUE)
			value_print_name(schema, change_value(change), &name);
		describe(change, schema, other, &message);
		problems_add(problems, SEVERITY_WARNING,
			     (struct place){ .path = change->path,
					     .property = name.size ? buffer_string(&name) : NULL },
			     "%s", buffer_string(&message));
	}
}

void problems_add_disagreements(struct problems *problems, const struct changes *changes,
				const struct schema *schema)
{
	add_differences(problems, changes, schema, "in memory");
}

void problems_add_losses(struct problems *problems, const struct changes *changes,
			 const struct schema *schema)
{
	add_differences(problems, changes, schema, "before the start");
}

void problems_add_reverts(struct problems *problems, const struct changes *changes,
			  const struct schema *schema)
{
	add_differences(problems, changes, schema, "in the earlier edit");
}
