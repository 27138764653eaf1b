/* Writes each line with one call, so that those of different threads do not mix. */
#include "client/mbshare/log.h"

#include "protocol/text.h"

#include <stdio.h>
#include <stdlib.h>

void log_line(int priority, const char *share, const char *format, ...)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 }, line = { 0 };
	va_list arguments;

	va_start(arguments, format);
	buffer_vprintf(&text, format, arguments);
	va_end(arguments);
	if (getenv("JOURNAL_STREAM"))
		buffer_printf(&line, "<%d>", priority);
	else
		buffer_append_string(&line, "mbshare: ");
	if (share)
		buffer_printf(&line, "share %s: ", share);
	text_append_printable(&line, buffer_span(&text));
	buffer_append_char(&line, '\n');
	fputs(buffer_string(&line), stderr);
}

void trouble_note(struct trouble *trouble, const char *share, const char *text, const char *mended)
{
	if (!text && *trouble->text)
		log_line(LOG_NOTICE, share, "%s", mended);
	if (text && strncmp(trouble->text, text, sizeof(trouble->text) - 1) != 0)
		log_line(LOG_ERR, share, "%s", text);
	snprintf(trouble->text, sizeof(trouble->text), "%s", text ? text : "");
}
