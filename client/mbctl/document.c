/* Chooses between the JSON and YAML readers, and checks the shape of what they give. */
#include "client/mbctl/document.h"

#include "client/mbctl/input.h"
#include "client/mbctl/json_reader.h"
#include "client/mbctl/scratch.h"
#include "protocol/text.h"
#include "protocol/yaml/shape.h"

#include <ctype.h>
#include <stdlib.h>

static const char *document_name;

struct place node_place(const struct node *node)
{
	return place_in(document_name, node->name ? node->name_position : node->position);
}

const struct node *node_find(const struct node *map, const char *name)
{
	NODE_EACH (child, map)
		if (text_is(span_of(child->name), name))
			return child;
	return NULL;
}

static bool add_shape_failure(const struct shape_error *error, const struct node *node)
{
	if (*error->hint)
		failure.hint = scratch_printf("%c%s", toupper((unsigned char)*error->hint),
					      error->hint + 1);
	return add_failure_at(node_place(node), "%s", error->message);
}

bool node_expect(const struct node *node, enum node_kind kind)
{
	struct shape_error error;

	return !node || shape_expect(node, kind, node->name ? node->name : "an item", &error) ||
	       add_shape_failure(&error, node);
}

const char *node_text(const struct node *node)
{
	if (!node_expect(node, NODE_SCALAR))
		exit_failed();
	return node->text;
}

bool node_expect_boolean(const struct node *node, bool *truth)
{
	if (!node_expect(node, NODE_SCALAR))
		return false;

	struct span text = span_of(node->text);

	*truth = text_is(text, "true") || text_is(text, "yes") || text_is(text, "on");
	return *truth || text_is(text, "false") || text_is(text, "no") || text_is(text, "off") ||
	       add_failure_at(node_place(node), "%s must be true or false", node->name);
}

bool node_boolean(const struct node *node)
{
	bool truth;

	if (!node_expect_boolean(node, &truth))
		exit_failed();
	return truth;
}

bool node_expect_names(const struct node *map, const char *const *names)
{
	struct names known = { "entry", names, .any_case = true };
	struct shape_error error;
	size_t index;

	while (names[known.count])
		known.count++;
	if (!node_expect(map, NODE_MAP))
		return false;
	NODE_EACH (child, map)
		if (!shape_member(child, known, &index, &error))
			return add_shape_failure(&error, child);
	return true;
}

static int compare_names(const void *left, const void *right)
{
	const struct node *a = *(const struct node *const *)left;
	const struct node *b = *(const struct node *const *)right;
	int order = strcasecmp(a->name, b->name);

	if (order != 0)
		return order;
	order = (int)a->name_position.line - (int)b->name_position.line;
	return order ? order : (int)a->name_position.column - (int)b->name_position.column;
}

void node_refuse_duplicates(const struct node *map, twins_test *are_distinct)
{
	CLEANUP(buffer_deinit) struct buffer list = { 0 };

	NODE_EACH (child, map && map->kind == NODE_MAP ? map : NULL)
		buffer_append(&list, &child, sizeof(child));

	const struct node **children = (void *)list.data;
	size_t count = list.size / sizeof(*children);

	if (count > 1)
		qsort(children, count, sizeof(*children), compare_names);
	for (size_t i = 1, first = 0; i < count; i++) {
		const char *name = children[i]->name;
		size_t same = first;

		if (strcasecmp(children[first]->name, name) != 0) {
			first = i;
			continue;
		}
		while (same < i && are_distinct && strcmp(children[same]->name, name) != 0 &&
		       are_distinct(map, children[same]->name, name))
			same++;
		if (same < i)
			add_failure_at(node_place(children[i]),
				       "\"%s\" is given twice, first on line %u", name,
				       children[same]->name_position.line);
	}
}

static void refuse_duplicates(const struct node *node, int depth)
{
	NODE_EACH (child, node)
		refuse_duplicates(child, depth + 1);
	if (depth != 1)
		node_refuse_duplicates(node, NULL);
}

/* JSON is YAML, but libyaml refuses some of it, such as surrogate pairs and long names. */
static struct node *parse(const char *file, struct span text, unsigned extras,
			  struct syntax_error *error)
{
	const char *extension = strrchr(file, '.');
	struct node *root =
		json_read(text, (struct json_dialect){ .most_depth = NODE_MOST_DEPTH }, error);

	if (root || (extension && strcasecmp(extension, ".json") == 0))
		return root;
	return yaml_read(text, YAML_WITH_PLAIN_TAGS | extras, scratch_arena(), error);
}

static const struct node *read_with(struct text_file file, const char *expected, unsigned extras)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct syntax_error error = { 0 };
	struct shape_error mistake;

	document_name = input_name(file.name);
	read_text(file, &text);

	const struct node *root = parse(file.name, buffer_span(&text), extras, &error);

	if (!root && error.is_alias)
		failure.hint = LOAD_HINT;
	if (!root)
		fail_at(place_in(document_name, error.position), "%s", error.message);
	if (!shape_is_one_document(root, &mistake))
		fail_at(node_place(root->next), "%s", mistake.message);
	if (root->kind == NODE_SCALAR && strchr(root->text, '='))
		failure.hint = LOAD_HINT;
	if (root->kind != NODE_MAP)
		fail_at(node_place(root), "%sexpected %s",
			root->kind == NODE_NULL ? "the file is empty; " : "", expected);
	refuse_duplicates(root, 0);
	return root;
}

const struct node *document_read(struct text_file file, const char *expected)
{
	return read_with(file, expected, 0);
}

const struct node *document_read_with_references(struct text_file file, const char *expected)
{
	return read_with(file, expected, YAML_WITH_REFERENCES);
}
