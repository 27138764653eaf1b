/* Checks text against a property's choices and pattern, and says what would have been right. */
#include "daemon/model/schema/text_rules.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/pattern.h"

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

enum {
	LISTED_BYTES = 200 /* of choices, in a message */
};

struct rules {
	const struct property *property;
	struct span *choices; /* sorted, since a list may have very many items */
	size_t choice_count;
	struct matcher *matcher;
};

static void rules_deinit(struct rules *rules)
{
	free(rules->choices);
	matcher_release(&rules->matcher);
}

bool choices_next(const char **rest, struct span *choice)
{
	if (!*rest)
		return false;

	const char *end = strchrnul(*rest, '\n');

	*choice = (struct span){ *rest, (size_t)(end - *rest) };
	*rest = *end ? end + 1 : NULL;
	return true;
}

static bool check_choice(struct span choice, struct error *error)
{
	if (choice.size > 0 && text_trim(choice).size == choice.size &&
	    !memchr(choice.data, '\n', choice.size) && !memchr(choice.data, '\r', choice.size))
		return true;
	return REFUSE("a choice cannot be empty, hold a line end, or have a space at either end; "
		      "a pattern can allow those");
}

bool choices_append(struct buffer *choices, struct span choice, struct error *error)
{
	if (!check_choice(choice, error))
		return false;
	buffer_append_string(choices, choices->size ? "\n" : "");
	buffer_append(choices, choice.data, choice.size);
	return true;
}

bool text_rules_check(const struct property *property, struct error *error)
{
	const char *rest = property->choices;
	size_t count = 0;

	if ((property->choices || property->pattern) &&
	    !syntax_has(property->syntax, TAKES_TEXT_RULES))
		return REFUSE("only a string or a list can have choices or a pattern");
	for (struct span choice; choices_next(&rest, &choice); count++)
		if (!check_choice(choice, error))
			return false;
	if (count > SCHEMA_MOST_CHOICES)
		return error_set(error, STATUS_LIMIT_EXCEEDED, "a property has at most %d choices",
				 SCHEMA_MOST_CHOICES);
	return !property->pattern || pattern_check(property->pattern, error);
}

static int compare_choices(const void *left, const void *right)
{
	const struct span *a = left, *b = right;

	if (a->size != b->size)
		return a->size < b->size ? -1 : 1;
	return memcmp(a->data, b->data, a->size);
}

static void sort_choices(struct rules *rules)
{
	const char *rest = rules->property->choices;

	for (struct span choice; choices_next(&rest, &choice);) {
		rules->choices = memory_extend(rules->choices, rules->choice_count, sizeof(choice));
		rules->choices[rules->choice_count++] = choice;
	}
	if (rules->choices)
		qsort(rules->choices, rules->choice_count, sizeof(struct span), compare_choices);
}

static bool refuse_choice(const struct rules *rules, struct span text, bool secret,
			  struct error *error)
{
	CLEANUP(memory_release) char *copy = memory_string(span_of(rules->property->choices));
	CLEANUP(buffer_deinit) struct buffer list = { 0 };
	struct suggestion suggestion = { .typed = text };
	size_t listed = 0;

	for (char *rest = copy, *choice; (choice = strsep(&rest, "\n"));) {
		if (!secret)
			suggestion_consider(&suggestion, choice);
		if (list.size < LISTED_BYTES)
			buffer_printf(&list, "%s%.*s", listed++ ? ", " : "", LISTED_BYTES / 2,
				      choice);
	}
	if (listed < rules->choice_count)
		buffer_printf(&list, " and %zu more", rules->choice_count - listed);
	if (!secret)
		buffer_printf(&list, ", not '%.*s'", QUOTE(text));
	if (suggestion.best)
		buffer_printf(&list, "; did you mean %s?", suggestion.best);
	return REFUSE("expected one of %s", buffer_string(&list));
}

static bool allow_one(const struct rules *rules, struct span text, bool secret, struct error *error)
{
	if (rules->choices &&
	    !bsearch(&text, rules->choices, rules->choice_count, sizeof(text), compare_choices))
		return refuse_choice(rules, text, secret, error);

	enum match match = rules->matcher ? matcher_try(rules->matcher, text) : MATCH_YES;
	const char *pattern = rules->property->pattern;

	if (match == MATCH_YES)
		return true;
	if (match == MATCH_TOO_COSTLY)
		return REFUSE("the pattern %.200s takes too much work on this value; simplify the "
			      "pattern, or shorten the value",
			      pattern);
	if (secret)
		return REFUSE("expected text that matches the pattern %.200s", pattern);
	return REFUSE("expected text that matches the pattern %.200s, not '%.*s'", pattern,
		      QUOTE(text));
}

bool text_rules_allow(const struct property *property, struct span data, bool secret,
		      struct error *error)
{
	if (!property->choices && !property->pattern)
		return true;

	CLEANUP(rules_deinit) struct rules rules = { .property = property };

	sort_choices(&rules);
	if (property->pattern) {
		rules.matcher = matcher_new(property->pattern, data.size, error);
		if (!rules.matcher)
			return false;
	}
	if (syntax_shape(property->syntax) != SHAPE_LIST)
		return allow_one(&rules, data, secret, error);
	for (size_t at = 0, number = 1; at < data.size; number++) {
		struct span item = span_of(data.data + at);

		if (!allow_one(&rules, item, secret, error))
			return error_prefix(error, "item %zu: ", number);
		at += item.size + 1;
	}
	return true;
}
