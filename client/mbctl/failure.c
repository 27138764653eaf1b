#include "client/mbctl/failure.h"

#include "client/mbctl/output.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"

#include <unistd.h>

struct failure_context failure;

const char *place_text(struct place place)
{
	if (place.line == 0)
		return place.file;
	if (place.column == 0)
		return scratch_printf("%s:%zu", place.file, place.line);
	return scratch_printf("%s:%zu:%zu", place.file, place.line, place.column);
}

static void say(const char *prefix, const char *text)
{
	progress_stop();
	fflush(stdout);
	fprintf(stderr, "%s%s\n", prefix, printable(text));
}

static void say_json(const char *name, json_t *value)
{
	json_auto_t *object = json_pack("{so}", name, value);
	CLEANUP(buffer_deinit) struct buffer line = { 0 };

	append_json(&line, object);
	say("", buffer_string(&line));
}

static json_t *optional_text(const char *text)
{
	return text ? json_text(text) : NULL;
}

static json_t *optional_number(size_t number)
{
	return number ? json_integer((json_int_t)number) : NULL;
}

static json_t *failure_json(enum exit_status status, const char *message)
{
	static const char *const codes[] = {
#define X(name, code, meaning) code,
		EXIT_STATUSES(X)
#undef X
	};

	return json_pack("{ss si so so* so* so* so* so*}", "code",
			 failure.code ? failure.code : codes[status], "status", (int)status,
			 "message", json_text(message), "file", optional_text(failure.place.file),
			 "line", optional_number(failure.place.line), "column",
			 optional_number(failure.place.column), "hint", optional_text(failure.hint),
			 "kept", optional_text(failure.kept));
}

static void say_failure(const char *message)
{
	if (failure.place.file)
		message = scratch_printf("%s: %s", place_text(failure.place), message);
	say("mbctl: ", message);
	if (failure.hint)
		say("", failure.hint);
	if (failure.kept)
		say("Your text is kept in ", failure.kept);
}

void fail(enum exit_status status, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	const char *message = scratch_vprintf(format, arguments);

	va_end(arguments);
	if (json_output)
		say_json("error", failure_json(status, message));
	else
		say_failure(message);
	_exit((int)status);
}

void notice(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	const char *message = scratch_vprintf(format, arguments);

	va_end(arguments);
	if (json_output)
		say_json("notice", json_text(message));
	else
		say("mbctl: ", message);
}
