/* In a scope, the daemon takes a global property by its id wherever its name would be a typo. */
#include "client/mbctl/property.h"

#include "client/common/lookup.h"
#include "client/mbctl/format.h"
#include "client/mbctl/session.h"
#include "client/mbctl/values.h"
#include "protocol/text.h"

const char *argument_property(const struct invocation *invocation, size_t index)
{
	const char *name = invocation->arguments[index];
	OWNED mb_reply *schema = NULL;
	uint64_t id;

	if (!option_given(invocation, OPTION_GLOBAL) || text_to_number(span_of(name), &id))
		return name;
	check(schema_fetch(session(), name, &schema));

	const mb_reply *property = schema_property(schema);

	REPLY_EACH (flag, mb_reply_find(property, "flags"))
		if (strcasecmp(field_text(flag, "name"), name) == 0)
			return number_text(field_number(flag, "id"));
	return property ? property_by_id(number_text(field_number(property, "id"))) : name;
}
