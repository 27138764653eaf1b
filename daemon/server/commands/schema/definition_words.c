/* The words that a definition may have. Whether it makes sense is for the model to say. */
#include "daemon/server/commands/schema/definition_words.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/text_rules.h"
#include "daemon/model/schema/value_syntax.h"
#include "daemon/model/tree/value.h"
#include "daemon/server/commands/arguments.h"

void words_deinit(struct words *words)
{
	while (words->string_count > 0)
		free(words->strings[--words->string_count]);
	free(words->strings);
}

void property_builder_deinit(struct property_builder *builder)
{
	free(builder->classes);
	buffer_deinit(&builder->choices);
}

bool words_accept(struct words *words, const char *keyword)
{
	const struct call *call = words->call;
	bool found = words->next < call->count && text_is(call->arguments[words->next], keyword);

	words->next += found;
	return found;
}

bool words_take(struct words *words, struct span *word)
{
	struct call *call = words->call;

	if (words->next == call->count)
		return call_fail(call, STATUS_ERR, "the last definition is incomplete");
	*word = call->arguments[words->next++];
	return text_check(*word, &call->error);
}

bool words_take_string(struct words *words, const char **text)
{
	struct span word;

	if (!words_take(words, &word))
		return false;
	words->strings = memory_extend(words->strings, words->string_count, sizeof(char *));
	*text = words->strings[words->string_count++] = memory_string(word);
	return true;
}

static bool take_dword(struct words *words, uint32_t *number)
{
	struct span word;

	return words_take(words, &word) &&
	       (dword_parse(word, number) || call_fail(words->call, STATUS_INVALID_DATA,
						       "\"%.*s\" is not a number", QUOTE(word)));
}

bool words_refuse(struct words *words, const char *starts)
{
	return call_fail(words->call, STATUS_ERR,
			 "\"%.*s\" neither continues a definition nor starts one with %s",
			 QUOTE(words->call->arguments[words->next]), starts);
}

static bool take_flag(struct words *words, struct property_builder *builder)
{
	struct flag *flag = &builder->flags[builder->property.flag_count];

	if (builder->property.flag_count++ == SCHEMA_MOST_FLAGS)
		return call_fail(words->call, STATUS_LIMIT_EXCEEDED,
				 "a property has at most %d flags", SCHEMA_MOST_FLAGS);
	return words_take_string(words, &flag->name) && take_dword(words, &flag->mask);
}

static bool take_bound(struct words *words, enum syntax syntax, const char **text, uint32_t *number)
{
	return syntax_has(syntax, TAKES_BOUNDS) ? words_take_string(words, text)
						: take_dword(words, number);
}

static bool take_choice(struct words *words, struct property_builder *builder)
{
	struct span word;

	if (!words_take(words, &word) ||
	    !choices_append(&builder->choices, word, &words->call->error))
		return false;
	builder->property.choices = buffer_string(&builder->choices);
	return true;
}

/* The parts that a scope lacks. Sets `*more` unless the definition ends here. */
static bool take_global_part(struct words *words, struct property_builder *builder, bool *more)
{
	struct span word;

	if (words_accept(words, "ID")) {
		builder->has_id = true;
		return take_dword(words, &builder->property.id);
	}
	if (words_accept(words, "USERTYPE"))
		return words_take(words, &word) &&
		       argument_user_type(words->call, word, &builder->property.user_type);
	if (words_accept(words, "FLAG"))
		return take_flag(words, builder);
	*more = words_accept(words, "IN");
	if (!*more)
		return true;
	builder->classes = memory_extend(builder->classes, builder->class_count, sizeof(word));
	return words_take(words, &builder->classes[builder->class_count++]);
}

/* The parts that only a scope has. */
static bool take_scoped_part(struct words *words, struct property *property, bool *more)
{
	if (words_accept(words, "PARTS"))
		return words_take_string(words, &property->parts);
	if (words_accept(words, "LAYOUT"))
		return words_take_string(words, &property->layout);
	if (words_accept(words, "GUESSED"))
		property->is_guessed = true;
	else if (words_accept(words, "REQUIRED"))
		property->is_required = true;
	else if (words_accept(words, "FLAT"))
		property->is_flat = true;
	else
		*more = false;
	return true;
}

static bool take_part(struct words *words, struct property_builder *builder, bool *more)
{
	struct property *property = &builder->property;
	struct span word;

	if (words_accept(words, "ATTRIBUTES"))
		return words_take(words, &word) &&
		       argument_attributes(words->call, word, &property->attributes);
	if (words_accept(words, "MIN"))
		return take_bound(words, property->syntax, &property->minimum_text,
				  &property->minimum);
	if (words_accept(words, "MAX"))
		return take_bound(words, property->syntax, &property->maximum_text,
				  &property->maximum);
	if (words_accept(words, "CHOICE"))
		return take_choice(words, builder);
	if (words_accept(words, "PATTERN"))
		return words_take_string(words, &property->pattern);
	if (words_accept(words, "DEFAULT"))
		return words_take_string(words, &property->default_text);
	if (words_accept(words, "DESCRIPTION"))
		return words_take_string(words, &property->description);
	return property->is_scoped ? take_scoped_part(words, property, more)
				   : take_global_part(words, builder, more);
}

static bool take_definition(struct words *words, struct property_builder *builder)
{
	struct property *property = &builder->property;
	struct span word;

	if (!words_take(words, &word))
		return false;
	if (!(property->is_scoped ? scope_syntax_parse : syntax_parse)(word, &property->syntax))
		return call_fail(
			words->call, STATUS_INVALID_DATA, "a type is %s, not \"%.*s\"",
			(property->is_scoped ? scope_syntax_choices() : syntax_choices()).text,
			QUOTE(word));
	for (bool more = true; more;)
		if (!take_part(words, builder, &more))
			return false;
	return true;
}

bool words_take_property(struct words *words, bool is_scoped, struct property_builder *builder)
{
	builder->property = (struct property){ .user_type = USER_TYPE_SERVER,
					       .attributes = is_scoped ? ATTRIBUTE_INHERIT : 0,
					       .flags = builder->flags,
					       .is_scoped = is_scoped };
	if (!words_take_string(words, &builder->property.name))
		return false;
	return take_definition(words, builder) ||
	       error_prefix(&words->call->error, "%.300s: ", builder->property.name);
}
