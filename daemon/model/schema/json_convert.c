/* Quotes and unquotes values for a change of type. An error never quotes one: it may be a secret.
 */
#include "daemon/model/schema/json_convert.h"

#include "daemon/model/schema/json_text.h"
#include "daemon/model/tree/characters.h"
#include "protocol/scalars.h"

#include <jansson.h>

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

static void append_array(const struct value *list, struct buffer *out)
{
	buffer_append_char(out, '[');
	for (struct span item = { 0 }; value_next_item(list, &item);) {
		buffer_append_string(out, item.data == list->data ? "" : ",");
		json_append_string(out, item);
	}
	buffer_append_char(out, ']');
}

void json_from_value(const struct value *value, struct buffer *out)
{
	struct error unused;
	bool truth = false;

	if (data_type_is_list(value->type))
		append_array(value, out);
	else if (value->syntax == SYNTAX_BOOLEAN && boolean_parse(value_data(value), &truth))
		buffer_append_string(out, truth ? "true" : "false");
	else if (json_check(value_data(value), true, &unused))
		buffer_append(out, value->data, value->size);
	else
		json_append_string(out, value_data(value));
}

static bool append_text(const json_t *string, struct buffer *out, struct error *error)
{
	struct span text = { json_string_value(string), json_string_length(string) };

	buffer_append(out, text.data, text.size);
	return characters_check(text, true, error);
}

static bool append_items(const json_t *array, struct buffer *out, struct error *error)
{
	for (size_t i = 0; i < json_array_size(array); i++) {
		if (json_string_length(json_array_get(array, i)) == 0)
			return REFUSE(
				"its JSON has an item that is empty or no string; unset it first");
		if (!append_text(json_array_get(array, i), out, error))
			return false;
		buffer_append_char(out, '\0');
	}
	return true;
}

bool json_to_data(struct span json, bool as_list, struct buffer *out, struct error *error)
{
	json = text_trim(json);
	if (text_is(json, "null"))
		return REFUSE("it is null, which only json can hold; unset it first");
	/* A number keeps its digits. */
	if (!as_list && json.size > 0 && !strchr("\"[{", *json.data)) {
		buffer_append(out, json.data, json.size);
		return true;
	}

	json_auto_t *value = json_loadb(json.data, json.size, JSON_DECODE_ANY, NULL);

	if (as_list ? !json_is_array(value) : !json_is_string(value))
		return REFUSE("its JSON is not %s; unset it first",
			      as_list ? "a list of strings" : "a single value");
	return (as_list ? append_items : append_text)(value, out, error);
}
