/* Joins the groups of verbs into one table, and reads the usage in each row. */
#include "client/mbctl/verbs.h"

#include "client/mbctl/scratch.h"
#include "protocol/text.h"

const struct option_row option_rows[OPTION_END] = {
#define X(id, name, letter, value, help) { name, letter, value, help },
	OPTIONS(X)
#undef X
};

const struct verb *verbs;

void verbs_init(const struct verb_group *groups, size_t count)
{
	struct buffer all = { 0 };

	for (const struct verb_group *group = groups; group < groups + count; group++) {
		for (const struct verb *row = group->verbs; row->name; row++) {
			struct verb verb = *row;

			verb.group = row == group->verbs ? group->heading : NULL;
			buffer_append(&all, &verb, sizeof(verb));
		}
	}
	buffer_append(&all, &(struct verb){ 0 }, sizeof(struct verb));
	verbs = (const void *)scratch_take(&all);
}

const struct verb *verb_find(const char *name)
{
	for (const struct verb *verb = verbs; verb->name; verb++)
		if (strcmp(verb->name, name) == 0)
			return verb;
	return NULL;
}

const char *verb_usage(const struct verb *verb)
{
	const char *program = strstr(verb->arguments, "CMD");

	if (program)
		return scratch_printf("%s %.*s-- %s", verb->name, (int)(program - verb->arguments),
				      verb->arguments, program);
	return scratch_printf("%s%s%s", verb->name, *verb->arguments ? " " : "", verb->arguments);
}

size_t verb_least_arguments(const struct verb *verb)
{
	size_t count = 0;

	for (const char *word = verb->arguments; *word && *word != '['; count++) {
		word += strcspn(word, " ");
		word += *word == ' ';
	}
	return count;
}

const char *verb_argument(const struct verb *verb, size_t index)
{
	const char *word = verb->arguments;

	for (; index > 0 && word[strcspn(word, " .")] != '.'; index--) {
		if (!(word = strchr(word, ' ')))
			return "";
		word++;
	}
	word += *word == '[';
	return scratch_copy((struct span){ word, strcspn(word, " .]") });
}

bool argument_is_key(const char *word)
{
	return strcmp(word, "PATH") == 0 || strcmp(word, "SOURCE") == 0 ||
	       strcmp(word, "DEST") == 0;
}

/* What other tools call it. */
static const char *synonym(const char *name)
{
	static const char *const pairs[][2] = {
		{ "undo", "rollback" },
		{ "revert", "rollback" },
		{ "list", "ls" },
		{ "delete", "rm" },
		{ "remove", "rm" },
		{ "create", "add" },
		{ "mkdir", "add" },
		{ "copy", "cp" },
		{ "move", "mv" },
		{ "rename", "mv" },
		{ "put", "set" },
		{ "blame", "log" },
		{ "commit", "draft commit" },
		{ "rollout", "draft rollout" },
	};

	for (size_t i = 0; i < COUNT_OF(pairs); i++)
		if (strcmp(pairs[i][0], name) == 0)
			return pairs[i][1];
	return NULL;
}

const char *verb_suggest(const char *name)
{
	struct suggestion suggestion = { .typed = span_of(name) };

	for (const struct verb *verb = verbs; verb->summary; verb++)
		suggestion_consider(&suggestion, verb->name);
	return synonym(name) ? synonym(name) : suggestion.best;
}
