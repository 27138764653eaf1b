/* Refuses or reports the secrets in a planned change that this daemon cannot open. */
#include "daemon/server/commands/secret_check.h"

#include "daemon/model/value_text.h"
#include "daemon/server/commands/reveal.h"

enum {
	MOST_NAMED = 100 /* so that the warnings fit in any reply */
};

static bool is_secret(const struct value *value)
{
	return value && (value->attributes & ATTRIBUTE_SECURE);
}

static bool opens(const struct call *call, const struct value *secret, struct error *why)
{
	CLEANUP(value_release)
	struct value *opened = secret_reveal(call->keyring, secret, why);

	return opened != NULL;
}

static void report(const struct call *call, const struct change *change, enum severity severity,
		   const char *why, struct problems *problems)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };
	const struct schema *schema = call->commit.transaction->schema;

	value_print_name(schema ? schema : call->snapshot->schema, change->after, &name);
	problems_add(problems, severity,
		     (struct place){ .path = change->path, .property = buffer_string(&name) },
		     severity == SEVERITY_ERROR
			     ? "this would replace a working secret with one that cannot be opened "
			       "(%s). "
			       "Use an export or backup that was made with a password, or FORCE "
			       "it (mbctl --force)"
			     : "this secret is of no use until it is set again (%s)",
		     why);
}

void secret_check_report(struct call *call, struct problems *problems)
{
	const struct changes *changes = &call->commit.transaction->changes;
	size_t warnings = 0;
	struct error why, unused;

	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (!is_secret(change->after) || opens(call, change->after, &why))
			continue;
		if (!call_has(call, OPTION_FORCE) && is_secret(change->before) &&
		    opens(call, change->before, &unused))
			report(call, change, SEVERITY_ERROR, why.text, problems);
		else if (++warnings <= MOST_NAMED)
			report(call, change, SEVERITY_WARNING, why.text, problems);
	}
	if (warnings > MOST_NAMED)
		problems_add(problems, SEVERITY_WARNING, (struct place){ 0 },
			     "%zu more secrets cannot be opened", warnings - MOST_NAMED);
}

bool secret_check(struct call *call, struct problems *problems)
{
	secret_check_report(call, problems);
	if (problems->errors == 0)
		return true;
	problems_to_error(problems, NULL, &call->error);
	call->error.status = STATUS_SEALED;
	return false;
}
