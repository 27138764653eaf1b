/*
 * A spelling is the format's name, a colon, and a style for each key and scalar of the value, in
 * order and with commas: `yaml:b`, or `toml:-*3,0o###`. A style is one of setting.h,
 * or a number with # for each digit. `*3` repeats one. Anyone who may read the key
 * may read it, so it has none of the value's text. The writers check that a style fits its text.
 */
#include "client/mbctl/formats/spelling.h"

#include "client/mbctl/formats/conf.h"
#include "client/mbctl/formats/formats.h"
#include "client/mbctl/formats/yaml.h"
#include "client/mbctl/scratch.h"

#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/toml.h"
#include <ctype.h>
#include <stdlib.h>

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

static bool has_bare_key(const struct layout *layout, const char *key)
{
	return layout->bare_keys &&
	       strstr(scratch_printf(",%s,", layout->bare_keys), scratch_printf(",%s,", key));
}

void layout_learn_key(struct layout *layout, const struct node *member)
{
	if (!member->name || !member->name_is_plain || !yaml_is_ambiguous(member->name) ||
	    has_bare_key(layout, member->name))
		return;
	layout->bare_keys = layout->bare_keys
				    ? scratch_printf("%s,%s", layout->bare_keys, member->name)
				    : member->name;
}

bool spells_quotes(const char *format)
{
	return strcmp(format, "ini") == 0 || strcmp(format, "conf") == 0;
}

void layout_learn(struct layout *layout, const char *format, const struct node *value)
{
	layout->format = format;
	if (spells_quotes(format))
		learn_quotes(layout, value);
	if (layout_is_of(layout, "conf"))
		learn_conf(layout, value);
}

void layout_respell_key(const struct layout *layout, struct node *member)
{
	if (member->name && has_bare_key(layout, member->name))
		member->name_is_plain = true;
}

struct speller {
	const struct spelled *spelled;
	struct buffer text;
	const char *style; /* of the last `count` keys and scalars, which the text still lacks */
	size_t count;
};

static const char *printed(const struct spelled *spelled, const struct node *scalar,
			   const char *style)
{
	struct node value = { .kind = NODE_SCALAR,
			      .text = scalar->text,
			      .style = style,
			      .style_format = spelled->format };
	const char *dot = strrchr(spelled->name, '.');
	struct setting setting = { dot ? dot + 1 : spelled->name, &value,
				   .layout = *spelled->layout };
	struct buffer out = { 0 };

	format_named(spelled->format)->write(&out, &(struct configuration){ NULL, &setting, 1 });
	return scratch_take(&out);
}

static const char *quoting_style(const struct spelled *spelled, const struct node *scalar)
{
	const char *style = scalar->has_equals ? STYLE_POSTGRES : STYLE_SINGLE;

	if (!scalar->written || *scalar->written == '"')
		style = scalar->written ? STYLE_DOUBLE : STYLE_BARE;

	void *mark = scratch_mark();
	bool is_usual =
		strcmp(printed(spelled, scalar, style), printed(spelled, scalar, NULL)) == 0;

	scratch_release(mark);
	return is_usual ? STYLE_USUAL : style;
}

static const char *scalar_style(const struct spelled *spelled, const struct node *scalar)
{
	const char *format = spelled->format;
	bool is_bare_text = scalar->is_literal && spelled->is_text;

	if (strcmp(format, "yaml") == 0)
		return is_bare_text || (!scalar->is_literal && scalar->is_plain &&
					yaml_is_ambiguous(scalar->text))
			       ? STYLE_BARE
			       : STYLE_USUAL;
	if (strcmp(format, "toml") == 0) {
		/* The shape would tell the length of a secret. */
		if (scalar->is_literal && scalar->written && !spelled->is_secret)
			return toml_number_shape(scalar->written);
		return is_bare_text || (!scalar->is_literal && scalar->written) ? STYLE_BARE
										: STYLE_USUAL;
	}
	if (strcmp(format, "ini") == 0 ||
	    (strcmp(format, "conf") == 0 && layout_is_of(spelled->layout, format)))
		return quoting_style(spelled, scalar);
	return STYLE_USUAL;
}

static void end_run(struct speller *speller)
{
	if (speller->count > 0)
		buffer_printf(&speller->text, "%s%s", speller->text.size ? "," : "",
			      speller->style);
	if (speller->count > 1)
		buffer_printf(&speller->text, "*%zu", speller->count);
	speller->count = 0;
}

static void add_style(struct speller *speller, const char *style)
{
	if (strcmp(style, speller->style) != 0)
		end_run(speller);
	speller->style = style;
	speller->count++;
}

static void add_styles(struct speller *speller, const struct node *value)
{
	bool is_yaml = strcmp(speller->spelled->format, "yaml") == 0;

	if (value->kind == NODE_SCALAR)
		add_style(speller, scalar_style(speller->spelled, value));
	NODE_EACH (child, value) {
		if (value->kind == NODE_MAP)
			add_style(speller,
				  is_yaml && child->name_is_plain && yaml_is_ambiguous(child->name)
					  ? STYLE_BARE
					  : STYLE_USUAL);
		add_styles(speller, child);
	}
}

const char *spelling_of(const struct spelled *spelled, const struct node *value)
{
	struct speller speller = { spelled, .style = STYLE_USUAL };
	bool is_json = strcmp(spelled->format, "json") == 0;

	/* JSON is YAML in which all text has quotes. */
	if (is_json || spelled->style)
		return scratch_printf("%s:%s", is_json ? "yaml" : spelled->format,
				      spelled->style ? spelled->style : "");
	add_styles(&speller, value);
	if (strcmp(speller.style, STYLE_USUAL) != 0)
		end_run(&speller);
	return scratch_printf("%s:%s", spelled->format, scratch_take(&speller.text));
}

struct styles {
	char *rest;
	const char *style;
	size_t count; /* of the keys and scalars that are still to get it */
};

static const char *next_style(struct styles *styles)
{
	if (styles->count == 0) {
		char *run = strsep(&styles->rest, ",");

		styles->style = run ? strsep(&run, "*") : STYLE_USUAL;
		styles->count = run ? strtoul(run, NULL, 10) : 1;
	}
	styles->count--;
	return styles->style;
}

/* Puts back what the type of its property took from it. */
static void restore_scalar(struct node *scalar)
{
	const char *text = node_written_text(scalar);

	if (strcmp(scalar->style, STYLE_TEXT) == 0) {
		scalar->text = text;
		scalar->written = NULL;
		scalar->is_literal = scalar->is_plain = false;
	} else if (strcmp(scalar->style, STYLE_NUMBER) == 0 && spells_literal(text)) {
		scalar->text = text;
	} else if (strcmp(scalar->style, STYLE_PLUS) == 0 && isdigit((unsigned char)*text)) {
		scalar->written = scratch_printf("+%s", text);
	}
}

static void apply_styles(struct styles *styles, const char *format, struct node *value)
{
	value->style = value->kind == NODE_SCALAR ? next_style(styles) : NULL;
	value->style_format = format;
	if (value->style)
		restore_scalar(value);
	for (struct node *child = node_first(value) ? value->first : NULL; child;
	     child = child->next) {
		if (value->kind == NODE_MAP)
			child->name_is_plain = strcmp(next_style(styles), STYLE_BARE) == 0;
		apply_styles(styles, format, child);
	}
}

void spelling_apply(const char *spelling, struct node *value)
{
	struct styles styles = { .rest = scratch_copy(span_of(spelling)) };
	const char *format = strsep(&styles.rest, ":");

	apply_styles(&styles, format, value);
}
