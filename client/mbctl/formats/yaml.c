/* Expands the aliases and merge keys of a YAML file within limits, and writes nodes as YAML. */
#include "client/mbctl/formats/yaml.h"

#include "client/mbctl/formats/json.h"
#include "client/mbctl/json_reader.h"
#include "client/mbctl/scratch.h"
#include "protocol/yaml/reader.h"

#include <ctype.h>
#include <regex.h>

enum {
	MOST_EXPANDED_MIB = 64,
	/* YAML looks this far for the colon after a name, unless a question mark announces it. */
	LONGEST_NAME = 1000,
};

struct expansion {
	struct remarks *remarks;
	size_t nodes, bytes;
	bool stopped;
};

bool yaml_is_truth(const char *text)
{
	static const char *const words[] = { "true", "True", "TRUE", "false", "False", "FALSE" };

	for (size_t i = 0; i < COUNT_OF(words); i++)
		if (strcmp(text, words[i]) == 0)
			return true;
	return false;
}

static bool is_literal(const struct node *node)
{
	if (!node->is_plain && !node->is_literal)
		return false;
	if (yaml_is_truth(node->text))
		return true;
	if (node->is_plain)
		return spells_literal(node->text);
	return *node->text && json_number_size(span_of(node->text)) == strlen(node->text);
}

static bool within_limits(struct expansion *expansion, const struct node *node, int depth)
{
	const char *excess = NULL;

	if (expansion->stopped)
		return false;
	expansion->bytes += (node->name ? strlen(node->name) : 0) +
			    (node->kind == NODE_SCALAR ? strlen(node->text) : 0);
	if (++expansion->nodes > SETTINGS_MOST_NODES)
		excess = scratch_printf("has more than %d values", SETTINGS_MOST_NODES);
	else if (expansion->bytes > (size_t)MOST_EXPANDED_MIB << 20)
		excess = scratch_printf("is larger than %d MiB", MOST_EXPANDED_MIB);
	else if (depth > SETTINGS_MOST_DEPTH)
		excess = scratch_printf("is nested more than %d deep", SETTINGS_MOST_DEPTH);
	if (excess)
		remark_error(expansion->remarks, node->position,
			     "with its aliases written out, the file %s", excess);
	expansion->stopped = excess;
	return !excess;
}

static bool is_merge_key(const struct node *member)
{
	return member->name_is_plain && strcmp(member->name, "<<") == 0;
}

/* Moves the members of `source`, a map or a list of maps, to `tail`, and gives the new tail. */
static struct node **append_merged(struct remarks *remarks, struct node **tail, struct node *source)
{
	for (struct node *map = source->kind == NODE_LIST ? source->first : source; map;
	     map = map == source ? NULL : map->next) {
		if (map->kind != NODE_MAP) {
			remark_error(remarks, map->position, "<< needs a map, or a list of maps");
			continue;
		}
		for (*tail = map->first; *tail;)
			tail = &(*tail)->next;
	}
	return tail;
}

/* The map's own members win, and then those of the earlier maps. */
static void merge(struct remarks *remarks, struct node *map)
{
	struct node *source = NULL, **tail = &map->first;
	const char *previous = NULL;

	while (*tail) {
		if (is_merge_key(*tail)) {
			source = *tail;
			*tail = source->next;
		} else {
			tail = &(*tail)->next;
		}
	}
	if (!source)
		return;
	append_merged(remarks, tail, source);
	for (struct node **member = node_sorted(map, strcmp); *member; member++) {
		if (previous && strcmp(previous, (*member)->name) == 0)
			(*member)->name = NULL;
		else
			previous = (*member)->name;
	}
	drop_nameless(map);
}

/* A copy that shares no node, or NULL past a limit. */
static struct node *expand(struct expansion *expansion, const struct node *node, int depth)
{
	if (!within_limits(expansion, node, depth))
		return NULL;

	struct node *copy = node_copy(node);
	struct node **tail = &copy->first;

	copy->is_literal = node->kind == NODE_SCALAR && is_literal(node);
	NODE_EACH (child, node) {
		if (!(*tail = expand(expansion, child, depth + 1)))
			return NULL;
		tail = &(*tail)->next;
	}
	if (copy->kind == NODE_MAP) {
		refuse_repeats(expansion->remarks, copy);
		merge(expansion->remarks, copy);
	}
	return copy;
}

struct node *yaml_read_settings(struct span text, struct remarks *remarks)
{
	struct syntax_error error;
	const struct node *root = yaml_read(text,
					    YAML_WITH_ALIASES | YAML_WITH_PLAIN_TAGS |
						    YAML_AS_SETTINGS | YAML_WITH_REFERENCES,
					    scratch_arena(), &error);

	if (!root) {
		remark_error(remarks, error.position, "%s", error.message);
		return NULL;
	}

	struct expansion expansion = { .remarks = remarks };
	struct node *first = NULL, **tail = &first;

	for (; root; root = root->next, tail = &(*tail)->next)
		if (!(*tail = expand(&expansion, root, 0)))
			return NULL;
	return first;
}

static bool is_boolean(const char *text)
{
	static const char *const words[] = { "y", "n", "yes", "no", "on", "off", "true", "false" };

	for (size_t i = 0; i < COUNT_OF(words); i++)
		if (strcasecmp(text, words[i]) == 0)
			return true;
	return false;
}

bool yaml_is_ambiguous(const char *text)
{
	static const char number_or_date[] =
		"^([-+]?(0[xob][0-9a-f_]+|\\.inf|\\.nan|"
		"([0-9][0-9_]*(:[0-5]?[0-9])*(\\.[0-9_]*)?|\\.[0-9][0-9_]*)(e[-+]?[0-9]+)?)|"
		"[0-9]{4}-[0-9]{1,2}-[0-9]{1,2}((t| +)[0-9]{1,2}:[0-9]{2}:[0-9]{2}(\\.[0-9]*)?"
		"( *(z|[-+][0-9]{1,2}(:[0-9]{2})?))?)?)$";
	static regex_t pattern;
	static bool is_compiled;

	if (!*text || !strchr("+-.0123456789", *text))
		return is_boolean(text);
	if (!is_compiled && regcomp(&pattern, number_or_date, REG_EXTENDED | REG_ICASE | REG_NOSUB))
		allocated(NULL);
	is_compiled = true;
	return regexec(&pattern, text, 0, NULL, 0) == 0;
}

/* Whether YAML 1.1 and 1.2 both read it as this string without quotes. */
static bool is_plain(const char *text)
{
	if ((!isalpha((unsigned char)*text) && *text != '/') || text[strlen(text) - 1] == ' ')
		return false;
	for (const char *at = text; *at; at++)
		if (!isalnum((unsigned char)*at) && !strchr(" /._-", *at))
			return false;
	return !is_boolean(text) && strcasecmp(text, "null") != 0;
}

void yaml_append_string(struct buffer *out, const char *text)
{
	if (is_plain(text))
		buffer_append_string(out, text);
	else
		json_append_string(out, text);
}

void yaml_append_reference(struct buffer *out, const char *text)
{
	buffer_append_string(out, "!ref ");
	json_append_string(out, text);
}

void yaml_append_name(struct buffer *out, const char *name, size_t indent)
{
	size_t start = out->size;

	yaml_append_string(out, name);
	if (indent + out->size - start > LONGEST_NAME) {
		out->size = start;
		buffer_append_string(out, "? ");
		yaml_append_string(out, name);
		buffer_printf(out, "\n%*s", (int)indent, "");
	}
	buffer_append_char(out, ':');
}

/* A number and then a unit, such as 30s or 10MiB. No YAML number ends so, unless it starts 0x. */
static bool is_quantity(const char *text)
{
	size_t digits = strspn(text, "0123456789");

	return digits > 0 && *text != '0' && text[digits] &&
	       !text[digits + strspn(text + digits, "wdhmsunKMGTiB")];
}

/* Such as 0.10, which is a float to every version of YAML. */
static bool is_decimal(const char *text)
{
	return strchr(text, '.') && !strpbrk(text, "eE");
}

static void append_scalar(struct buffer *out, const struct node *node)
{
	if (node->is_reference)
		yaml_append_reference(out, node->text);
	else if (node->kind != NODE_SCALAR)
		json_append_node(out, node);
	else if (node_has_style(node, "yaml", STYLE_BARE) &&
		 yaml_is_ambiguous(node_written_text(node)))
		buffer_append_string(out, node_written_text(node));
	else if (node->is_plain && node->written &&
		 (yaml_is_truth(node->written) || is_decimal(node->written)))
		buffer_append_string(out, node->written);
	else if (node->is_literal && !spells_literal(node->text))
		/* Without the tag, 1e3 is text to YAML 1.1, and 1.10 to our reader. */
		buffer_printf(out, "!!%s %s", strpbrk(node->text, ".eE") ? "float" : "int",
			      node->text);
	else if (node->is_literal || is_quantity(node->text) ||
		 (node->is_plain && yaml_is_ambiguous(node->text)))
		buffer_append_string(out, node->text);
	else
		yaml_append_string(out, node->text);
}

/* The first line is indented already. */
static void append_block(struct buffer *out, const struct node *node, size_t indent)
{
	if (!node_first(node)) {
		append_scalar(out, node);
		buffer_append_char(out, '\n');
	}
	NODE_EACH (child, node) {
		if (child != node->first)
			buffer_printf(out, "%*s", (int)indent, "");
		if (node->kind == NODE_MAP) {
			if (child->name_is_plain && yaml_is_ambiguous(child->name) &&
			    indent + strlen(child->name) < LONGEST_NAME)
				buffer_printf(out, "%s:", child->name);
			else
				yaml_append_name(out, child->name, indent);
			yaml_append_value(out, child, indent);
		} else {
			buffer_append_string(out, "- ");
			append_block(out, child, indent + 2);
		}
	}
}

void yaml_append_value(struct buffer *out, const struct node *value, size_t indent)
{
	if (value->is_exact)
		buffer_append_string(out, " !exact");
	if (node_first(value))
		buffer_printf(out, "\n%*s", (int)indent + 2, "");
	else
		buffer_append_char(out, ' ');
	append_block(out, value, indent + 2);
}

const char *yaml_write_settings(struct buffer *out, const struct configuration *configuration)
{
	append_block(out, configuration->tree, 0);
	return NULL;
}
