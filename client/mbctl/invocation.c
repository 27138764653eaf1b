/* Splits a line into words, and parses a command line against the verb's row. */
#include "client/mbctl/invocation.h"

#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/times.h"
#include "protocol/text.h"

#include <ctype.h>
#include <inttypes.h>

struct parser {
	struct invocation result;
	struct given_option **tail;
	const char *const *word, *const *end;
	bool has_failed;
};

bool add_usage_failure(const struct invocation *invocation, const char *format, ...)
{
	const struct verb *verb = invocation->verb;
	va_list arguments;

	va_start(arguments, format);
	const char *message = scratch_vprintf(format, arguments);

	va_end(arguments);
	if (!failure.hint && verb)
		failure.hint =
			scratch_printf("Usage: mbctl %s  (more with --help)", verb_usage(verb));
	if (!failure.hint)
		failure.hint = "'mbctl --help' lists the commands and options.";
	return add_failure(EXIT_USAGE, "%s", message);
}

/* `typed` is "--name" or "-x". */
static enum option find_option(option_set among, struct span typed)
{
	for (enum option option = 0; option < OPTION_END; option++) {
		const struct option_row *row = &option_rows[option];
		struct span name = { typed.data + 2, typed.size - 2 };

		if (option_in(among, option) &&
		    (typed.data[1] == '-' ? span_equal(name, span_of(row->name))
					  : typed.data[1] == row->letter))
			return option;
	}
	return OPTION_END;
}

static bool refuse_unknown_option(const struct invocation *invocation, const char *word)
{
	const struct verb *verb = invocation->verb;
	struct suggestion suggestion = { .typed = span_of(word + strspn(word, "-")) };

	for (enum option option = 0; option < OPTION_END; option++)
		if (option_in(GLOBAL_OPTIONS | (verb ? verb->options : 0), option))
			suggestion_consider(&suggestion, option_rows[option].name);
	if (suggestion.best)
		failure.hint = scratch_printf("Did you mean --%s?", suggestion.best);
	else if (verb && verb->options & WITH(STDIN))
		failure.hint = "Put -- before a value that starts with a dash.";
	return add_usage_failure(invocation, "%s has no option %s", verb ? verb->name : "mbctl",
				 word);
}

static void take_option(struct parser *parser, const char *word)
{
	struct invocation *result = &parser->result;
	struct span typed = { word, word[1] == '-' ? strcspn(word, "=") : 2 };
	const char *value = word[typed.size] ? word + typed.size + (word[1] == '-') : NULL;
	enum option option = find_option(result->verb ? result->verb->options : 0, typed);

	if (option == OPTION_END)
		option = find_option(result->verb ? GLOBAL_OPTIONS : ~(option_set)0, typed);
	if (option == OPTION_END || (value && !option_rows[option].value)) {
		if (!parser->has_failed)
			refuse_unknown_option(result, word);
		parser->has_failed = true;
		return;
	}
	if (!value && option_value_is_optional(option))
		value = "1";
	if (option_rows[option].value && !value) {
		if (parser->word == parser->end) {
			result->awaited = option;
			return;
		}
		value = *parser->word++;
	}
	*parser->tail = scratch_allocate(sizeof(**parser->tail));
	**parser->tail = (struct given_option){ .option = option, .value = value ? value : "" };
	parser->tail = &(*parser->tail)->next;
}

static bool refuse_unknown_verb(const char *name)
{
	const char *meant = verb_suggest(name);

	if (meant)
		failure.hint = scratch_printf("Did you mean %s?", meant);
	return add_usage_failure(&(struct invocation){ 0 }, "there is no command \"%s\"", name);
}

static void take_argument(struct parser *parser, const char *word)
{
	struct invocation *result = &parser->result;
	const struct verb *verb = result->verb;

	if (!verb) {
		result->verb = verb_find(word);
		if (!result->verb && !parser->has_failed)
			refuse_unknown_verb(word);
		parser->has_failed |= !result->verb;
		return;
	}

	const struct verb *inner = result->count == 0 && *word && !verb->step
					   ? verb_find(scratch_printf("%s %s", verb->name, word))
					   : NULL;

	if (inner) {
		result->verb = inner;
		return;
	}
	if (strcmp(verb_argument(verb, result->count), "CMD") == 0)
		result->options_ended = true;
	result->arguments[result->count++] = word;
}

bool invocation_parse(const char *const *words, size_t count, struct invocation *invocation)
{
	struct parser parser = { .word = words, .end = words + count };

	parser.result.arguments = scratch_allocate((count + 1) * sizeof(char *));
	parser.result.awaited = OPTION_END;
	parser.tail = &parser.result.options;
	while (parser.word < parser.end) {
		const char *word = *parser.word++;

		if (parser.result.options_ended || word[0] != '-' || !word[1] ||
		    isdigit((unsigned char)word[1]))
			take_argument(&parser, word);
		else if (strcmp(word, "--") == 0)
			parser.result.options_ended = true;
		else
			take_option(&parser, word);
	}
	*invocation = parser.result;
	return !parser.has_failed;
}

const char *moment_word(const char *when)
{
	struct period period;

	if (text_to_number(span_of(when), &period.last))
		return scratch_printf("change:%s", when);
	return time_parse(when, &period) ? scratch_printf("time:%" PRIu64, period.last) : NULL;
}

static bool check_option(const struct invocation *invocation, const struct given_option *given)
{
	const struct option_row *row = &option_rows[given->option];
	uint64_t most = given->option == OPTION_TIMEOUT ? UINT32_MAX : INT64_MAX, number;

	if (!option_in(GLOBAL_OPTIONS | invocation->verb->options, given->option))
		return refuse_unknown_option(invocation, scratch_printf("--%s", row->name));
	if (row->value &&
	    (strcmp(row->value, "N") == 0 || strcmp(row->value, "MS") == 0 ||
	     option_value_is_optional(given->option)) &&
	    (!text_to_number(span_of(given->value), &number) || number > most))
		return add_usage_failure(invocation, "--%s needs a number, not \"%s\"", row->name,
					 given->value);
	if (given->option == OPTION_FOR && !duration_seconds(given->value))
		return add_usage_failure(
			invocation,
			"--for takes a duration such as 90s, 15m or 1h30m, but not \"%s\"",
			given->value);
	if (row->value && strcmp(row->value, "WHEN") == 0 && !moment_word(given->value))
		return add_usage_failure(
			invocation,
			"--%s takes a change number, a date such as 2026-03-01 14:30, or an "
			"age such as 2h, but not \"%s\"",
			row->name, given->value);
	return true;
}

static bool check_pairs(const struct invocation *invocation)
{
	static const enum option exclusive[][2] = {
		{ OPTION_SOCKET, OPTION_FILE },	     { OPTION_AT, OPTION_FILE },
		{ OPTION_MERGE, OPTION_OVERWRITE },  { OPTION_PASSWORD, OPTION_PASSWORD_FILE },
		{ OPTION_LOCAL, OPTION_NEAREST },    { OPTION_RESTART, OPTION_FILE },
		{ OPTION_DELETE, OPTION_OVERWRITE }, { OPTION_DRAFT, OPTION_FORCE },
		{ OPTION_DRAFT, OPTION_FOR },
	};

	for (size_t i = 0; i < COUNT_OF(exclusive); i++) {
		enum option a = exclusive[i][0], b = exclusive[i][1];

		if (option_given(invocation, a) && option_given(invocation, b))
			return add_usage_failure(invocation, "--%s and --%s do not go together",
						 option_rows[a].name, option_rows[b].name);
	}
	return true;
}

bool invocation_check(const struct invocation *invocation)
{
	const struct verb *verb = invocation->verb;

	if (invocation->awaited != OPTION_END)
		return add_usage_failure(invocation, "--%s needs a value",
					 option_rows[invocation->awaited].name);
	if (!verb)
		return add_usage_failure(invocation, "no command was given");
	for (const struct given_option *given = invocation->options; given; given = given->next)
		if (!check_option(invocation, given))
			return false;
	if (invocation->count < verb_least_arguments(verb))
		return add_usage_failure(invocation, "%s needs %s", verb->name,
					 verb_argument(verb, invocation->count));
	for (size_t i = 0; i < invocation->count; i++)
		if (!*verb_argument(verb, i))
			return add_usage_failure(invocation, "\"%s\" is one argument too many",
						 invocation->arguments[i]);
	return check_pairs(invocation);
}

const char *option_text(const struct invocation *invocation, enum option option)
{
	const char *value = NULL;

	for (const struct given_option *given = invocation->options; given; given = given->next)
		if (given->option == option)
			value = given->value;
	return value;
}

bool option_given(const struct invocation *invocation, enum option option)
{
	return option_text(invocation, option) != NULL;
}

uint64_t option_number(const struct invocation *invocation, enum option option, uint64_t absent)
{
	const char *text = option_text(invocation, option);
	uint64_t number;

	return text && text_to_number(span_of(text), &number) ? number : absent;
}

unsigned option_flags(const struct invocation *invocation)
{
	static const unsigned flag_of[OPTION_END] = {
		[OPTION_DEFAULT] = MB_DEFAULT,	    [OPTION_DRY_RUN] = MB_DRY_RUN,
		[OPTION_FORCE] = MB_FORCE,	    [OPTION_INHERITED] = MB_INHERIT,
		[OPTION_NEAREST] = MB_PARTIAL_PATH, [OPTION_NODE_ONLY] = MB_NODE_ONLY,
		[OPTION_REVEAL] = MB_REVEAL,
	};
	unsigned flags = 0;

	for (const struct given_option *given = invocation->options; given; given = given->next)
		flags |= flag_of[given->option];
	return flags;
}

const char *argument_key(const struct invocation *invocation, size_t index)
{
	return key_normalize(index < invocation->count ? invocation->arguments[index] : "/");
}

static const char blanks[] = " \t";

static bool escapes(const char *at, const char *quote)
{
	if (at[0] != '\\' || !at[1])
		return false;
	if (!quote)
		return strchr(" \t'\"", at[1]) != NULL;
	return *quote == '"' && strchr("\"\\$`", at[1]);
}

/* Copies one word to `*out`, and returns what follows it. */
static const char *take_word(const char *at, char **out, const char **quote)
{
	for (; *at && (*quote || !strchr(blanks, *at)); at++) {
		if (escapes(at, *quote))
			*(*out)++ = *++at;
		else if (*quote && *at == **quote)
			*quote = NULL;
		else if (!*quote && (*at == '\'' || *at == '"'))
			*quote = at;
		else
			*(*out)++ = *at;
	}
	*(*out)++ = '\0';
	return at;
}

struct words split_words(const char *line)
{
	struct words words = { 0 };
	struct buffer items = { 0 };
	char *out = scratch_allocate(strlen(line) + 1);

	while (*(line += strspn(line, blanks)) && *line != '#') {
		buffer_append(&items, &out, sizeof(out));
		line = take_word(line, &out, &words.open_quote);
		words.ends_in_word = !*line;
		words.count++;
	}
	words.items = (void *)scratch_take(&items);
	return words;
}
