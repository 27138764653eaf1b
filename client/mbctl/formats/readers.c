/* Remarks, nodes and a cursor, for the readers. */
#include "client/mbctl/formats/readers.h"

#include "client/mbctl/json_reader.h"
#include "client/mbctl/scratch.h"
#include "protocol/scalars.h"

#include <stdlib.h>

static void add_remark(struct remark **list, struct text_position position, const char *message)
{
	struct remark *remark = scratch_allocate(sizeof(*remark));

	*remark = (struct remark){ .next = *list, .position = position, .message = message };
	*list = remark;
}

void remark_error(struct remarks *remarks, struct text_position position, const char *format, ...)
{
	va_list arguments;

	if (remarks->error_count == MOST_ERRORS)
		return;
	remarks->error_count++;
	va_start(arguments, format);
	add_remark(&remarks->errors, position, scratch_vprintf(format, arguments));
	va_end(arguments);
}

void remark_notice(struct remarks *remarks, struct text_position position, const char *message)
{
	for (struct remark *notice = remarks->notices; notice; notice = notice->next) {
		if (strcmp(notice->message, message) == 0) {
			notice->repeats++;
			return;
		}
	}
	add_remark(&remarks->notices, position, message);
}

bool remarks_count_node(struct remarks *remarks, struct text_position position)
{
	if (remarks->node_count++ == SETTINGS_MOST_NODES)
		remark_error(remarks, position, "more than %d values", SETTINGS_MOST_NODES);
	return remarks->node_count <= SETTINGS_MOST_NODES && remarks->error_count < MOST_ERRORS;
}

struct node *node_make(enum node_kind kind, struct text_position position)
{
	struct node *node = scratch_allocate(sizeof(*node));

	*node = (struct node){ .kind = kind, .position = position, .name_position = position };
	return node;
}

struct node *node_copy(const struct node *node)
{
	struct node *copy = memcpy(scratch_allocate(sizeof(*copy)), node, sizeof(*copy));

	copy->next = NULL;
	return copy;
}

size_t node_count(const struct node *parent)
{
	size_t count = 0;

	NODE_EACH (child, parent)
		count++;
	return count;
}

struct ranked {
	struct node *node;
	size_t rank;
};

static int compare_ranked(const void *left, const void *right, void *context)
{
	int (*const *compare)(const char *, const char *) = context;
	const struct ranked *a = left, *b = right;
	int order = (*compare)(a->node->name, b->node->name);

	return order ? order : (a->rank > b->rank) - (a->rank < b->rank);
}

struct node **node_sorted(const struct node *map, int (*compare)(const char *, const char *))
{
	size_t count = node_count(map), rank = 0;
	struct ranked *ranked = allocated(calloc(count + 1, sizeof(*ranked)));
	struct node **sorted = scratch_allocate((count + 1) * sizeof(struct node *));

	for (struct node *member = map->first; member; member = member->next, rank++)
		ranked[rank] = (struct ranked){ member, rank };
	qsort_r(ranked, count, sizeof(*ranked), compare_ranked, (void *)&compare);
	for (size_t i = 0; i < count; i++)
		sorted[i] = ranked[i].node;
	free(ranked);
	return sorted;
}

void drop_nameless(struct node *map)
{
	for (struct node **link = &map->first; *link;) {
		if ((*link)->name)
			link = &(*link)->next;
		else
			*link = (*link)->next;
	}
}

/* As text, so that the list is one of strings whatever its items spell. */
static struct node *item_of(const struct node *value)
{
	struct node *item = node_copy(value);

	item->name = NULL;
	item->is_literal = false;
	return item;
}

struct node **node_append_repeat(struct node *first, struct node **tail, struct node *repeat)
{
	if (!tail) {
		first->first = item_of(first);
		first->kind = NODE_LIST;
		first->is_literal = false;
		tail = &first->first->next;
	}
	*tail = item_of(repeat);
	repeat->name = NULL;
	return &(*tail)->next;
}

static bool says_same(const struct node *a, const struct node *b)
{
	return a->kind == NODE_SCALAR && b->kind == NODE_SCALAR && a->is_literal == b->is_literal &&
	       a->is_reference == b->is_reference && strcmp(a->text, b->text) == 0;
}

void refuse_repeats(struct remarks *remarks, struct node *map)
{
	const struct node *first = NULL;

	for (struct node **member = node_sorted(map, strcmp); *member; member++) {
		if (!first || strcmp(first->name, (*member)->name) != 0) {
			first = *member;
			continue;
		}
		if (says_same(first, *member))
			remark_notice(remarks, (*member)->name_position,
				      "a name is given again, with the same value");
		else
			remark_error(remarks, (*member)->name_position,
				     "\"%s\" is given twice, first on line %u", first->name,
				     first->name_position.line);
		(*member)->name = NULL;
	}
	drop_nameless(map);
}

/*
 * 1.10 may be a version, and 1e3 a hash. What is left is read as the same number by YAML 1.1 and
 * 1.2, which is why an exponent needs both a fraction and a sign.
 */
bool spells_literal(const char *text)
{
	const char *point = strchr(text, '.'), *end = text + strcspn(text, "eE");

	if (strcmp(text, "true") == 0 || strcmp(text, "false") == 0)
		return true;
	if (!*text || json_number_size(span_of(text)) != strlen(text))
		return false;
	if (!point)
		return !*end && strcmp(text, "-0") != 0;
	return (end[-1] != '0' || end == point + 2) && (!*end || end[1] == '+' || end[1] == '-');
}

struct node *node_from_text(const char *text, bool is_plain, struct text_position position)
{
	struct node *node = node_make(NODE_SCALAR, position);
	int64_t integer;
	double real;

	node->text = text;
	node->is_plain = is_plain;
	/* A number too large for its type is an id of some kind. */
	node->is_literal = is_plain && spells_literal(text) &&
			   (*text == 't' || *text == 'f' ||
			    (strchr(text, '.') ? float_parse(span_of(text), &real)
					       : int_parse(span_of(text), &integer)));
	return node;
}

struct cursor cursor_start(struct span text)
{
	bool has_lf = memchr(text.data, '\n', text.size);
	char *copy = scratch_copy(text), *to = copy;

	for (const char *from = copy; *from; from++) {
		if (*from == '\r' && !has_lf)
			*to++ = '\n';
		else if (*from != '\r' || from[1] != '\n')
			*to++ = *from;
	}
	*to = '\0';
	return (struct cursor){ copy, { .line = 1, .column = 1 } };
}

struct span cursor_take(struct cursor *cursor, size_t size)
{
	struct span taken = { cursor->at, size };

	cursor->position = text_advance(cursor->position, taken);
	cursor->at += size;
	return taken;
}

struct span cursor_take_line(struct cursor *cursor)
{
	struct span line = cursor_take(cursor, strcspn(cursor->at, "\n"));

	cursor_take(cursor, *cursor->at == '\n');
	return line;
}

size_t cursor_skip_blanks(struct cursor *cursor)
{
	size_t size = 0;

	while (is_blank(cursor->at[size]))
		size++;
	return cursor_take(cursor, size).size;
}

struct span trim_blanks(struct span text)
{
	while (text.size > 0 && is_blank(*text.data))
		text = (struct span){ text.data + 1, text.size - 1 };
	while (text.size > 0 && is_blank(text.data[text.size - 1]))
		text.size--;
	return text;
}
