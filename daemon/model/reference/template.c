/* Parses the texts of a reference, and finds them in a list or in JSON. */
#include "daemon/model/reference/template.h"

#include "daemon/model/schema/json_text.h"
#include "daemon/model/tree/path.h"
#include "protocol/text.h"

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)
#define FILTER "|url"

static bool take_filter(struct span *text)
{
	size_t size = strlen(FILTER);
	bool has_it =
		text->size >= size && memcmp(text->data + text->size - size, FILTER, size) == 0;

	text->size -= has_it ? size : 0;
	return has_it;
}

/* Cuts the text at the first `mark`, and gives what follows that. */
static struct span split_at(struct span *text, const char *mark)
{
	const char *at = memmem(text->data, text->size, mark, strlen(mark));
	const char *end = text->data + text->size;

	if (!at)
		return (struct span){ 0 };
	text->size = (size_t)(at - text->data);
	return (struct span){ at + strlen(mark), (size_t)(end - at) - strlen(mark) };
}

static bool parse_inside(struct span text, struct placeholder *placeholder, struct error *error)
{
	if (memmem(text.data, text.size, "${", 2))
		return REFUSE("a ${...} cannot hold another: its fallback is plain text");
	placeholder->encodes = take_filter(&text);
	placeholder->fallback = split_at(&text, ":-");
	text = text_trim(text);
	placeholder->encodes |= take_filter(&text);
	placeholder->name = text;
	if (text.size > 0 && path_is_separator(*text.data)) {
		placeholder->name = split_at(&text, ":");
		placeholder->path = text;
		if (!placeholder->name.data)
			return REFUSE("a path is followed by a name, as in ${/apps/db:host}");
	}
	placeholder->name = text_trim(placeholder->name);
	if (placeholder->name.size == 0)
		return REFUSE("a ${...} needs a name, as in ${db.host}");
	return !memchr(placeholder->name.data, '|', placeholder->name.size) ||
	       REFUSE("only " FILTER " can follow the name in a ${...}");
}

bool template_next(struct span *rest, struct span *literal, struct placeholder *placeholder,
		   struct error *error)
{
	size_t at = 0;

	*placeholder = (struct placeholder){ 0 };
	while (at + 1 < rest->size &&
	       !(rest->data[at] == '$' && (rest->data[at + 1] == '$' || rest->data[at + 1] == '{')))
		at++;
	if (at + 1 >= rest->size) {
		*literal = span_take(rest, rest->size);
		return true;
	}
	if (rest->data[at + 1] == '$') {
		*literal = span_take(rest, at + 1);
		span_take(rest, 1);
		return true;
	}
	*literal = span_take(rest, at);

	const char *end = memchr(rest->data, '}', rest->size);

	if (!end)
		return REFUSE("a ${ is not closed; write $${ for those two characters");
	placeholder->whole = span_take(rest, (size_t)(end - rest->data) + 1);
	return parse_inside(
		(struct span){ placeholder->whole.data + 2, placeholder->whole.size - 3 },
		placeholder, error);
}

bool template_is_lone(struct span text, struct placeholder *placeholder)
{
	struct span literal;
	struct error unused;

	return text.size > 0 && template_next(&text, &literal, placeholder, &unused) &&
	       literal.size == 0 && text.size == 0;
}

static bool map_items(const struct value *reference, template_replacer *replace, void *context,
		      struct buffer *out, struct error *error)
{
	for (struct span item = { 0 }; value_next_item(reference, &item);) {
		size_t size = out->size;

		if (!replace(context, item, out, error))
			return false;
		if (out->size > size) /* a list has no empty item */
			buffer_append_char(out, '\0');
	}
	return true;
}

/* Up to the next string, or that string with its quotes. */
static struct span take_token(struct span *json)
{
	bool is_string = *json->data == '"';
	size_t size = 1;

	while (size < json->size && json->data[size] != '"')
		size += is_string && json->data[size] == '\\' ? 2 : 1;
	size += is_string;
	return span_take(json, size < json->size ? size : json->size);
}

static bool map_strings(struct span json, template_replacer *replace, void *context,
			struct buffer *out, struct error *error)
{
	while (json.size > 0) {
		CLEANUP(buffer_deinit) struct buffer text = { .secret = true };
		CLEANUP(buffer_deinit) struct buffer replaced = { .secret = true };
		struct span token = take_token(&json);
		size_t spaces = strspn(json.data, " \t\r\n");
		bool is_name = spaces < json.size && json.data[spaces] == ':';

		if (*token.data != '"' || is_name || !memchr(token.data, '$', token.size)) {
			buffer_append(out, token.data, token.size);
			continue;
		}
		if (!json_to_data(token, false, &text, error) ||
		    !replace(context, buffer_span(&text), &replaced, error))
			return false;
		json_append_string(out, buffer_span(&replaced));
	}
	return true;
}

static bool has_strings(const struct value *reference)
{
	return reference->syntax == SYNTAX_JSON &&
	       !template_is_lone(value_data(reference), &(struct placeholder){ 0 });
}

bool template_map(const struct value *reference, template_replacer *replace, void *context,
		  struct buffer *out, struct error *error)
{
	if (data_type_is_list(reference->type))
		return map_items(reference, replace, context, out, error);
	if (has_strings(reference))
		return map_strings(value_data(reference), replace, context, out, error);
	return replace(context, value_data(reference), out, error);
}

struct visit {
	placeholder_visitor *visit;
	void *context;
};

static bool visit_text(void *context, struct span text, struct buffer *out, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const struct visit *visit = context;
	struct placeholder placeholder;

	(void)out;
	for (struct span literal; text.size > 0;) {
		if (!template_next(&text, &literal, &placeholder, error))
			return false;
		if (placeholder.path.data &&
		    !path_resolve("/", placeholder.path, &widest_limits, &path, error))
			return REFUSE("the path in a ${...} is none that a key could have");
		if (placeholder.whole.size > 0)
			visit->visit(visit->context, placeholder.path.data ? path.data : NULL,
				     &placeholder);
	}
	return true;
}

bool template_each(const struct value *reference, placeholder_visitor *visit, void *context,
		   struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer unused = { .secret = true };

	return template_map(reference, visit_text, &(struct visit){ visit, context }, &unused,
			    error);
}

static void count(void *total, const char *path, const struct placeholder *placeholder)
{
	(void)path, (void)placeholder;
	++*(size_t *)total;
}

bool template_check(const struct value *reference, struct error *error)
{
	size_t total = 0;

	if (value_is_volatile(reference))
		return REFUSE("a VOLATILE value cannot be a reference");
	if (!data_type_is_text(reference->type) && !data_type_is_list(reference->type))
		return REFUSE("a %s cannot be a reference; give the property a type such as int",
			      data_type_name(reference->type));
	if (has_strings(reference) &&
	    !json_check(value_data(reference), value_is_secret(reference), error))
		return error_prefix(error, "a reference of the type json is one ${...}, or JSON "
					   "that has them in its strings: ");
	return template_each(reference, count, &total, error) &&
	       (total > 0 || REFUSE("a reference needs a ${name}; in a shell, put it in single "
				    "quotes"));
}

bool template_only_names(const struct value *reference)
{
	struct span text = value_data(reference);
	struct placeholder placeholder;

	text.size -= data_type_is_list(reference->type) && text.size > 0;
	return template_is_lone(text, &placeholder) && !placeholder.fallback.data;
}
