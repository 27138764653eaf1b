/* Look-ups in the tables of types.h. */
#include "protocol/types.h"

#include "protocol/text.h"

#include <stdio.h>

struct data_type_row {
	const char *name;
	enum data_type type;
};

struct syntax_row {
	const char *name;
	enum data_type type;
	unsigned traits;
};

#define X(name, number, shape) { #name, TYPE_##name },
static const struct data_type_row data_types[] = { DATA_TYPES(X) };
#undef X

#define X(id, name, type, traits) { name, type, traits },
static const struct syntax_row syntaxes[] = { SYNTAXES(X) };
#undef X

bool data_type_exists(unsigned number)
{
	for (size_t i = 0; i < COUNT_OF(data_types); i++)
		if (data_types[i].type == number)
			return true;
	return false;
}

bool data_type_at(size_t index, enum data_type *type)
{
	if (index >= COUNT_OF(data_types))
		return false;
	*type = data_types[index].type;
	return true;
}

bool syntax_at(size_t index, enum syntax *syntax)
{
	if (index >= COUNT_OF(syntaxes))
		return false;
	*syntax = (enum syntax)index;
	return true;
}

const char *data_type_name(enum data_type type)
{
	return syntax_name(data_type_syntax(type));
}

const char *syntax_name(enum syntax syntax)
{
	return syntaxes[syntax].name;
}

bool data_type_parse(struct span name, enum data_type *type)
{
	for (size_t i = 0; i < COUNT_OF(data_types); i++)
		if (text_is(name, data_types[i].name))
			return data_type_at(i, type);
	return false;
}

bool syntax_parse(struct span name, enum syntax *syntax)
{
	name = text_trim(name);
	for (size_t i = 0; i < COUNT_OF(syntaxes); i++)
		if (text_is(name, syntaxes[i].name))
			return syntax_at(i, syntax);
	return text_is(name, "list") && syntax_at(SYNTAX_MULTISZ, syntax);
}

bool scope_syntax_parse(struct span name, enum syntax *syntax)
{
	if (!syntax_parse(name, syntax))
		return false;
	if (*syntax == SYNTAX_BOOL)
		*syntax = SYNTAX_BOOLEAN;
	return true;
}

const char *scope_syntax_name(enum syntax syntax)
{
	static const char *const names[COUNT_OF(syntaxes)] = {
		[SYNTAX_STRING] = "string",
		[SYNTAX_MULTISZ] = "list",
		[SYNTAX_BOOLEAN] = "bool",
	};

	return names[syntax] ? names[syntax] : syntax_name(syntax);
}

enum data_type syntax_data_type(enum syntax syntax)
{
	return syntaxes[syntax].type;
}

enum data_shape syntax_shape(enum syntax syntax)
{
	return data_type_shape(syntaxes[syntax].type);
}

bool syntax_has(enum syntax syntax, enum syntax_trait trait)
{
	return syntaxes[syntax].traits & trait;
}

enum syntax data_type_syntax(enum data_type type)
{
#define X(name, number, shape) [number] = SYNTAX_##name,
	static const enum syntax by_number[] = { [0] = SYNTAX_STRING, DATA_TYPES(X) };
#undef X

	return by_number[type];
}

static struct type_choices join(const char *const *names, size_t count)
{
	struct type_choices choices = { "" };

	for (size_t i = 0; i < count; i++) {
		size_t size = strlen(choices.text);
		const char *separator = i + 1 < count ? ", " : " or ";

		snprintf(choices.text + size, sizeof(choices.text) - size, "%s%s",
			 i ? separator : "", names[i]);
	}
	return choices;
}

struct type_choices data_type_choices(void)
{
	const char *names[COUNT_OF(data_types)];

	for (size_t i = 0; i < COUNT_OF(data_types); i++)
		names[i] = data_types[i].name;
	return join(names, COUNT_OF(names));
}

struct type_choices syntax_choices(void)
{
	const char *names[COUNT_OF(syntaxes)];
	size_t count = 0;

	for (size_t i = 0; i < COUNT_OF(syntaxes); i++)
		if (!(syntaxes[i].traits & IS_IIS_ALIAS))
			names[count++] = syntaxes[i].name;
	return join(names, count);
}

struct type_choices scope_syntax_choices(void)
{
	const char *names[COUNT_OF(syntaxes)];
	size_t count = 0;

	for (size_t i = 0; i < COUNT_OF(syntaxes); i++)
		if (i == SYNTAX_STRING || i == SYNTAX_MULTISZ || syntaxes[i].traits & IS_TYPED_TEXT)
			names[count++] = scope_syntax_name((enum syntax)i);
	return join(names, count);
}
