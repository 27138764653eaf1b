/*
 * A layout belongs to a definition, and so to the name's values at every key. An override that is
 * quoted otherwise than its base needs more. In INI and conf, whose programs mostly read the quotes
 * themselves, it keeps them in its text. In YAML and TOML, where quotes decide the type, its text
 * is listed in the layout as an exception. That holds at every key, and so survives a copy; but
 * where the same text is also written the other way, TEXT@KEY#N names the one scalar that differs.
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

/* Where the exceptions have it, or NULL. */
static const char *find_exception(const struct layout *layout, const char *text)
{
	size_t size = strlen(text);

	for (const char *at = layout->exceptions; at && *at;) {
		size_t length = strcspn(at, ",");

		if (length == size && memcmp(at, text, size) == 0)
			return at;
		at += length + (at[length] == ',');
	}
	return NULL;
}

static bool is_exception(const struct layout *layout, const char *text)
{
	return find_exception(layout, text);
}

static void add_exception(struct layout *layout, const char *text)
{
	const char *old = layout->exceptions ? layout->exceptions : "";

	if (!is_exception(layout, text) && strlen(old) + strlen(text) < EXCEPTIONS_MOST_BYTES)
		layout->exceptions = scratch_printf("%s%s%s", old, *old ? "," : "", text);
}

static void toggle_exception(struct layout *layout, const char *text)
{
	const char *all = layout->exceptions, *found = find_exception(layout, text);

	if (!found)
		add_exception(layout, text);
	else if (found > all)
		layout->exceptions =
			scratch_printf("%.*s%s", (int)(found - all - 1), all, found + strlen(text));
	else
		layout->exceptions = found[strlen(text)] ? found + strlen(text) + 1 : NULL;
}

/* The exception that a member's key needs, or NULL. */
static const char *key_exception(const struct node *member)
{
	return member->name && member->name_is_plain && yaml_is_ambiguous(member->name)
		       ? scratch_printf("%s:", member->name)
		       : NULL;
}

void layout_learn_key(struct layout *layout, const struct node *member)
{
	if (key_exception(member))
		add_exception(layout, key_exception(member));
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

static const char *single_exception(const char *text, const char *key, size_t number)
{
	char *exception = scratch_printf("%s@%s#%zu", text, key, number);

	for (char *comma = exception; (comma = strchr(comma, ','));)
		*comma = ';';
	return exception;
}

/* `number` counts the scalars of the value that is set at `key`. */
static bool prints_bare(const struct layout *layout, const char *text, const char *key,
			size_t number)
{
	bool is_single = layout->exceptions && strchr(layout->exceptions, '@') &&
			 is_exception(layout, single_exception(text, key, number));

	return layout->is_bare ^ is_exception(layout, text) ^ is_single;
}

enum action {
	ONLY_LOOK,
	EXCEPT_TEXT,
	EXCEPT_SINGLE,
};

struct walk {
	struct layout *layout;
	const struct spelled *spelled;
	enum action action;
	size_t number;
	bool differs;
};

static void require_exception(struct walk *walk, const char *exception)
{
	if (!exception || is_exception(walk->layout, exception))
		return;
	walk->differs = true;
	if (walk->action == EXCEPT_TEXT)
		add_exception(walk->layout, exception);
}

static void walk_scalar(struct walk *walk, const struct node *value, size_t number)
{
	struct layout *layout = walk->layout;
	const struct spelled *spelled = walk->spelled;

	if (value->is_literal && !spelled->is_text) {
		require_exception(walk, value->written);
		return;
	}
	if (is_bare(layout, value) == prints_bare(layout, value->text, spelled->key, number) ||
	    !depends_on_quotes(layout, value))
		return;
	walk->differs = true;
	if (walk->action == EXCEPT_SINGLE)
		toggle_exception(layout, single_exception(value->text, spelled->key, number));
	else if (walk->action == EXCEPT_TEXT && spelled->others &&
		 !strstr(spelled->others, value->text))
		add_exception(layout, value->text);
}

static void walk_value(struct walk *walk, const struct node *value)
{
	NODE_EACH (child, value) {
		require_exception(walk, key_exception(child));
		walk_value(walk, child);
	}
	if (value->kind == NODE_SCALAR)
		walk_scalar(walk, value, walk->number++);
}

bool layout_spells(const struct layout *layout, const struct spelled *spelled)
{
	struct layout copy = *layout;
	struct walk walk = { &copy, spelled, .action = ONLY_LOOK };

	walk_value(&walk, spelled->value);
	return !walk.differs;
}

void layout_add_exceptions(struct layout *layout, const struct spelled *spelled)
{
	walk_value(&(struct walk){ layout, spelled, .action = EXCEPT_TEXT }, spelled->value);
	walk_value(&(struct walk){ layout, spelled, .action = EXCEPT_SINGLE }, spelled->value);
}

static bool quotes_decide_type(const struct layout *layout)
{
	return layout_is_of(layout, "yaml") || layout_is_of(layout, "toml");
}

bool layout_has_exceptions(const struct layout *layout, const char *format)
{
	return layout_is_of(layout, format) && quotes_decide_type(layout);
}

static bool has_own_quotes(const struct layout *layout)
{
	return layout_is_of(layout, "ini") || layout_is_of(layout, "conf");
}

void layout_learn(struct layout *layout, const char *format, const struct node *value)
{
	layout->format = format;
	if (has_own_quotes(layout))
		learn_quotes(layout, value);
	if (layout_is_of(layout, "conf"))
		learn_conf(layout, value);
	layout->is_bare = quotes_decide_type(layout) && value->kind == NODE_SCALAR &&
			  !value->is_literal && is_bare(layout, value);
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

/* TOML's exceptions that hold at every key, as it reads them. */
static const struct node *toml_spellings(const struct layout *layout)
{
	struct buffer list = { 0 };

	if (!layout_is_of(layout, "toml") || !layout->exceptions)
		return NULL;
	for (char *rest = scratch_copy(span_of(layout->exceptions)), *each;
	     (each = strsep(&rest, ","));)
		if (!strchr(each, '@'))
			buffer_printf(&list, "%s,", each);
	return toml_parse_value(scratch_printf("[%s]", scratch_take(&list)));
}

struct respelling {
	const struct layout *layout;
	const char *key;
	const struct node *spellings;
	size_t number;
};

static void respell(struct respelling *respelling, struct node *value)
{
	const struct layout *layout = respelling->layout;

	layout_respell_key(layout, value);
	if (node_first(value))
		for (struct node *child = value->first; child; child = child->next)
			respell(respelling, child);
	if (value->kind != NODE_SCALAR)
		return;

	size_t number = respelling->number++;
	bool bare = value->is_literal || prints_bare(layout, value->text, respelling->key, number);

	if (layout_is_of(layout, "yaml"))
		value->is_plain = bare;
	else if (bare && !value->is_literal)
		value->written = value->text;
	NODE_EACH (spelling, value->is_literal ? respelling->spellings : NULL)
		if (spelling->kind == NODE_SCALAR && strcmp(spelling->text, value->text) == 0)
			value->written = spelling->written;
}

void layout_respell(const struct layout *layout, const char *key, struct node *value)
{
	if (quotes_decide_type(layout))
		respell(&(struct respelling){ layout, key, toml_spellings(layout), 0 }, value);
}
