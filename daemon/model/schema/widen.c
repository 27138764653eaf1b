/* Tries each rule by itself, and changes only those that refuse the value. */
#include "daemon/model/schema/widen.h"

#include "daemon/model/schema/definition.h"
#include "daemon/model/schema/text_rules.h"
#include "daemon/model/schema/value_syntax.h"

static bool refuses(const struct property *like, struct property rule, struct span data)
{
	struct error unused;

	rule.name = like->name;
	rule.syntax = like->syntax;
	return !data_check(&rule, data, true, &unused);
}

static bool has_choice(const char *choices, struct span wanted)
{
	for (struct span choice; choices_next(&choices, &choice);)
		if (span_equal(choice, wanted))
			return true;
	return false;
}

static const char *join_choices(const char *mine, const char *theirs, struct buffer *both)
{
	if (!theirs)
		return NULL;
	buffer_append_string(both, mine);
	for (struct span choice; choices_next(&theirs, &choice);)
		if (!has_choice(mine, choice))
			buffer_printf(both, "\n%.*s", (int)choice.size, choice.data);
	return buffer_string(both);
}

/* (?| numbers the groups of each side from 1, so that back references keep their meaning. */
static const char *join_patterns(const char *mine, const char *theirs, struct buffer *both)
{
	if (!theirs)
		return NULL;
	buffer_printf(both, "(?|(?:%s)|(?:%s))", mine, theirs);
	return buffer_string(both);
}

struct property *property_widened(const struct property *mine, const struct property *theirs,
				  struct span data)
{
	CLEANUP(buffer_deinit) struct buffer choices = { 0 }, pattern = { 0 };
	struct property wider = *mine;

	if (refuses(mine, (struct property){ .minimum = mine->minimum }, data))
		wider.minimum = theirs->minimum;
	if (refuses(mine, (struct property){ .maximum = mine->maximum }, data))
		wider.maximum = theirs->maximum;
	if (refuses(mine, (struct property){ .minimum_text = mine->minimum_text }, data))
		wider.minimum_text = theirs->minimum_text;
	if (refuses(mine, (struct property){ .maximum_text = mine->maximum_text }, data))
		wider.maximum_text = theirs->maximum_text;
	if (mine->choices && refuses(mine, (struct property){ .choices = mine->choices }, data))
		wider.choices = join_choices(mine->choices, theirs->choices, &choices);
	if (mine->pattern && refuses(mine, (struct property){ .pattern = mine->pattern }, data))
		wider.pattern = join_patterns(mine->pattern, theirs->pattern, &pattern);
	return property_copy(&wider);
}
