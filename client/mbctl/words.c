/* Splits a line of a batch, or one that is being completed, into words. */
#include "client/mbctl/words.h"

#include "client/mbctl/scratch.h"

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
