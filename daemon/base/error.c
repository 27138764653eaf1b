/* Fills in an error, and adds context to it as it rises. */
#include "daemon/base/error.h"

#include <stdio.h>

void error_format(struct error *error, enum status status, const char *format, ...)
{
	va_list arguments;

	error->status = status;
	va_start(arguments, format);
	vsnprintf(error->text, sizeof(error->text), format, arguments);
	va_end(arguments);
}

void error_format_prefix(struct error *error, const char *format, ...)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	va_list arguments;

	va_start(arguments, format);
	buffer_vprintf(&text, format, arguments);
	va_end(arguments);
	buffer_append_string(&text, error->text);
	error_format(error, error->status, "%s", buffer_string(&text));
}

bool suggestion_refuse(const struct suggestion *suggestion, const char *what, struct error *error)
{
	if (suggestion->best)
		return error_set(error, STATUS_INVALID_DATA, "unknown %s '%.*s'; did you mean %s?",
				 what, QUOTE(suggestion->typed), suggestion->best);
	return error_set(error, STATUS_INVALID_DATA, "unknown %s '%.*s'", what,
			 QUOTE(suggestion->typed));
}
