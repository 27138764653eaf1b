/*
 * A layout belongs to a definition, and so to the name's values at every key. An override that is
 * quoted otherwise than its base needs more. In INI and conf, whose programs mostly read the quotes
 * themselves, it keeps them in its text. In YAML and TOML, where quotes decide the type, its text
 * is listed in the layout as an exception.
 */
#include "client/mbctl/formats/spelling.h"

#include "client/mbctl/formats/conf.h"
#include "client/mbctl/formats/ini.h"
#include "client/mbctl/formats/toml.h"
#include "client/mbctl/formats/yaml.h"
#include "client/mbctl/scratch.h"

static bool has_quotes(const struct node *value)
{
	return value->kind == NODE_SCALAR && value->written;
}

/* A list is quoted if all its items are. An empty one says nothing: it often clears the list. */
static void learn_quotes(struct layout *layout, const struct node *value)
{
	const struct node *quoted = has_quotes(value) ? value : NULL;

	layout->is_repeated = value->kind == NODE_LIST;
	NODE_EACH (item, value) {
		if (item->kind == NODE_SCALAR && *item->text && !has_quotes(item))
			return;
		if (has_quotes(item) && *item->text)
			quoted = item;
	}
	layout->is_quoted = quoted;
	layout->in_single_quotes = quoted && *quoted->written == '\'';
}

static void learn_conf(struct layout *layout, const struct node *value)
{
	const struct node *first = value->kind == NODE_LIST ? value->first : value;

	layout->has_equals = first->has_equals;
	layout->is_words = !conf_is_single(first);
	/* Redis's `save ""` stands for no words at all. */
	if (!first->has_equals && first->kind == NODE_SCALAR && !*first->text && first == value)
		layout->is_quoted = layout->in_single_quotes = false;
}

static bool is_exception(const struct layout *layout, const char *text)
{
	size_t size = strlen(text);

	for (const char *at = layout->exceptions; at && *at;) {
		size_t length = strcspn(at, ",");

		if (length == size && memcmp(at, text, size) == 0)
			return true;
		at += length + (at[length] == ',');
	}
	return false;
}

static bool add_exception(struct layout *layout, const char *text)
{
	const char *old = layout->exceptions ? layout->exceptions : "";

	if (is_exception(layout, text) || strlen(old) + strlen(text) >= EXCEPTIONS_MOST_BYTES)
		return false;
	layout->exceptions = scratch_printf("%s%s%s", old, *old ? "," : "", text);
	return true;
}

static bool add_key(struct layout *layout, const struct node *member)
{
	return member->name && member->name_is_plain && yaml_is_ambiguous(member->name) &&
	       add_exception(layout, scratch_printf("%s:", member->name));
}

void layout_learn_key(struct layout *layout, const struct node *member)
{
	add_key(layout, member);
}

static bool is_bare(const struct layout *layout, const struct node *value)
{
	if (layout_is_of(layout, "toml"))
		return value->written || value->is_literal;
	return value->is_plain && yaml_is_ambiguous(value->text);
}

static bool depends_on_quotes(const struct layout *layout, const struct node *value)
{
	return layout_is_of(layout, "toml") ? toml_reads_as(value->text, value)
					    : yaml_is_ambiguous(value->text);
}

static bool add_exceptions(struct layout *layout, const struct node *value, bool is_text)
{
	bool added = false;

	NODE_EACH (child, value) {
		added |= add_key(layout, child);
		added |= add_exceptions(layout, child, is_text);
	}
	if (value->kind != NODE_SCALAR)
		return added;
	if (value->is_literal && !is_text)
		return layout_is_of(layout, "toml") && value->written &&
		       add_exception(layout, value->written);
	return is_bare(layout, value) != layout->is_bare && depends_on_quotes(layout, value) &&
	       add_exception(layout, value->text);
}

static bool quotes_decide_type(const struct layout *layout)
{
	return layout_is_of(layout, "yaml") || layout_is_of(layout, "toml");
}

bool layout_has_exceptions(const struct layout *layout, const char *format)
{
	return layout_is_of(layout, format) && quotes_decide_type(layout);
}

bool layout_add_exceptions(struct layout *layout, const char *format, const struct node *value,
			   bool is_text)
{
	return layout_has_exceptions(layout, format) && add_exceptions(layout, value, is_text);
}

static bool has_own_quotes(const struct layout *layout)
{
	return layout_is_of(layout, "ini") || layout_is_of(layout, "conf");
}

void layout_learn(struct layout *layout, const char *format, const struct node *value,
		  bool is_secret)
{
	layout->format = format;
	if (has_own_quotes(layout))
		learn_quotes(layout, value);
	if (layout_is_of(layout, "conf"))
		learn_conf(layout, value);
	layout->is_bare = quotes_decide_type(layout) && value->kind == NODE_SCALAR &&
			  !value->is_literal && is_bare(layout, value);
	if (!is_secret)
		layout_add_exceptions(layout, format, value, false);
}

static bool drops_quotes(const struct layout *layout, const char *text)
{
	if (layout_is_of(layout, "ini"))
		return ini_drops_quotes(text);
	return layout->is_words && strpbrk(text, " \t\"'\\#") && conf_are_words(text);
}

const struct node *layout_keep_quotes(const struct layout *layout, const char *format,
				      const struct node *value)
{
	if (!layout_is_of(layout, format) || !has_own_quotes(layout) || layout->is_quoted)
		return value;

	struct node *copy = node_copy(value), **tail = &copy->first;

	if (has_quotes(value) && drops_quotes(layout, value->text))
		copy->text = value->written;
	NODE_EACH (item, value) {
		*tail = node_copy(layout_keep_quotes(layout, format, item));
		tail = &(*tail)->next;
	}
	return copy;
}

bool layout_adds_quotes(const struct layout *layout, const char *format, const struct node *value)
{
	NODE_EACH (item, value)
		if (layout_adds_quotes(layout, format, item))
			return true;
	return layout_is_of(layout, format) && layout->is_quoted && value->kind == NODE_SCALAR &&
	       !has_quotes(value) && strpbrk(value->text, " \t") &&
	       !(layout_is_of(layout, "conf") && strchr("\"'", *value->text));
}

void layout_respell_key(const struct layout *layout, struct node *member)
{
	if (layout->exceptions && member->name && yaml_is_ambiguous(member->name))
		member->name_is_plain |= is_exception(layout, scratch_printf("%s:", member->name));
}

/* `spellings` are TOML's exceptions, as it reads them. */
static void respell(const struct layout *layout, struct node *value, const struct node *spellings)
{
	layout_respell_key(layout, value);
	if (node_first(value))
		for (struct node *child = value->first; child; child = child->next)
			respell(layout, child, spellings);
	if (value->kind != NODE_SCALAR)
		return;

	bool bare = value->is_literal || layout->is_bare != is_exception(layout, value->text);

	if (layout_is_of(layout, "yaml"))
		value->is_plain = bare;
	else if (bare && !value->is_literal)
		value->written = value->text;
	NODE_EACH (spelling, value->is_literal ? spellings : NULL)
		if (spelling->kind == NODE_SCALAR && strcmp(spelling->text, value->text) == 0)
			value->written = spelling->written;
}

void layout_respell(const struct layout *layout, struct node *value)
{
	const struct node *spellings = NULL;

	if (layout_is_of(layout, "toml") && layout->exceptions)
		spellings = toml_parse_value(scratch_printf("[%s]", layout->exceptions));
	if (quotes_decide_type(layout))
		respell(layout, value, spellings);
}
