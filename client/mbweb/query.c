/* Asks the daemon on behalf of the page, and turns its replies into JSON. */
#include "client/mbweb/query.h"

#include "protocol/text.h"

/* A client may name itself, or its change, in bytes that are not UTF-8. */
static json_t *text_to_json(struct span text)
{
	CLEANUP(buffer_deinit) struct buffer escaped = { 0 };
	json_t *string = json_stringn(text.data, text.size);

	if (string)
		return string;
	text_append_printable(&escaped, text);
	return json_string(buffer_string(&escaped));
}

bool query_fail(struct query *query, mb_status status, const char *format, ...)
{
	CLEANUP(buffer_deinit) struct buffer message = { 0 };
	va_list arguments;

	if (query->failure)
		return false;
	va_start(arguments, format);
	buffer_vprintf(&message, format, arguments);
	va_end(arguments);
	query->status = status;
	query->failure = json_pack("{ss so}", "code", mb_status_name(status), "message",
				   text_to_json(buffer_span(&message)));
	return false;
}

bool query_check(struct query *query, mb_status status)
{
	return status == MB_OK || query_fail(query, status, "%s", mb_error(query->client));
}

const char *query_text(struct query *query, const json_t *object, const char *name)
{
	const char *text = json_string_value(json_object_get(object, name));

	if (!text)
		query_fail(query, MB_INVALID_ARGUMENT, "\"%s\" must be a string", name);
	return text ? text : "";
}

const char *query_option(const struct query *query, const char *name)
{
	return json_string_value(json_object_get(query->arguments, name));
}

bool query_flag(const struct query *query, const char *name)
{
	return json_is_true(json_object_get(query->arguments, name));
}

mb_reply *query_send(struct query *query, const char *const *words)
{
	mb_reply *reply = NULL;
	size_t count = 0;

	while (words[count])
		count++;
	if (!query->failure)
		query_check(query, mb_command(query->client, count, words, NULL, &reply));
	return reply;
}

mb_reply *query_send_with(struct query *query, const char *const *words, const char *const *options)
{
	CLEANUP(buffer_deinit) struct buffer all = { 0 };

	for (; *words; words++)
		buffer_append(&all, words, sizeof(*words));
	for (; *options; options++) {
		const char *text = query_option(query, *options);

		if (text || query_flag(query, *options))
			buffer_append(&all, options, sizeof(*options));
		if (text)
			buffer_append(&all, &text, sizeof(text));
	}
	buffer_append(&all, words, sizeof(*words)); /* the NULL */
	return query_send(query, (const void *)all.data);
}

json_t *reply_to_json(const mb_reply *reply)
{
	json_t *whole = NULL;

	switch (mb_reply_type_of(reply)) {
	case MB_REPLY_NULL:
		return json_null();
	case MB_REPLY_NUMBER:
		return json_integer((json_int_t)mb_reply_number(reply));
	case MB_REPLY_STRING:
	case MB_REPLY_ERROR:
		return text_to_json((struct span){ mb_reply_string(reply), mb_reply_size(reply) });
	case MB_REPLY_ARRAY:
		whole = json_array();
		REPLY_EACH (item, reply)
			json_array_append_new(whole, reply_to_json(item));
		break;
	case MB_REPLY_MAP:
		whole = json_object();
		for (size_t i = 0; i < mb_reply_size(reply); i++)
			json_object_set_new(whole, mb_reply_name(reply, i),
					    reply_to_json(mb_reply_item(reply, i)));
		break;
	}
	return whole;
}
