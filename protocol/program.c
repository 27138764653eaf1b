/* The daemon and the library have their own buffer_reallocate, and so never link this file. */
#include "protocol/program.h"

#include "protocol/text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

void *allocated(void *memory)
{
	if (!memory) {
		fprintf(stderr, "%s: out of memory\n", program_invocation_short_name);
		_Exit(EXIT_FAILURE);
	}
	return memory;
}

void *buffer_reallocate(void *memory, size_t size)
{
	return allocated(realloc(memory, size));
}

void program_say(const char *prefix, const char *format, va_list arguments)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 }, line = { 0 };

	buffer_vprintf(&text, format, arguments);
	buffer_append_string(&line, prefix);
	text_append_printable(&line, buffer_span(&text));
	buffer_append_char(&line, '\n');
	fputs(buffer_string(&line), stderr);
}

void program_fail(int status, const char *format, ...)
{
	va_list arguments;

	fprintf(stderr, "%s: ", program_invocation_short_name);
	va_start(arguments, format);
	program_say("", format, arguments);
	va_end(arguments);
	exit(status);
}
