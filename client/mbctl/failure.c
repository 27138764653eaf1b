/*
 * Reports failures. Gathered ones are kept, so that one run shows every mistake in a file. gather()
 * leaves a failed step by longjmp(), so steps keep their memory in scratch.
 */
#include "client/mbctl/failure.h"

#include "client/mbctl/format.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"

#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
	MOST_GATHERED = 1000
};

struct failure_context failure;

/* Ready to print, since scratch memory does not last. */
static struct report {
	enum exit_status status;
	size_t line, column, order;
	json_t *json;
	struct buffer text;
} reports[MOST_GATHERED + 1];

static size_t report_count;
static jmp_buf *gatherer;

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

static void append_line(struct buffer *text, const char *prefix, const char *line)
{
	if (line)
		buffer_printf(text, "%s%s\n", prefix, printable(line));
}

static void keep_report(enum exit_status status, const char *message)
{
	struct report *report = &reports[report_count++];

	*report = (struct report){ .status = status,
				   .line = failure.place.line ? failure.place.line : SIZE_MAX,
				   .column = failure.place.column,
				   .order = report_count,
				   .json = failure_json(status, message) };
	if (failure.place.file)
		message = scratch_printf("%s: %s", place_text(failure.place), message);
	append_line(&report->text, "mbctl: ", message);
	append_line(&report->text, "", failure.hint);
	append_line(&report->text, "Your text is kept in ", failure.kept);
	failure = (struct failure_context){ 0 };
}

static int compare_reports(const void *left, const void *right)
{
	const struct report *a = left, *b = right;

	if (a->line != b->line)
		return a->line < b->line ? -1 : 1;
	if (a->column != b->column)
		return a->column < b->column ? -1 : 1;
	return a->order < b->order ? -1 : 1;
}

static void say_reports_in_json(void)
{
	json_t *first = json_copy(reports[0].json), *all = json_array();

	for (size_t i = 0; i < report_count; i++)
		json_array_append(all, reports[i].json);
	if (report_count > 1)
		json_object_set(first, "errors", all);
	say_json("error", first);
}

static void say_reports(void)
{
	progress_stop();
	fflush(stdout);
	for (size_t i = 0; i < report_count; i++)
		fputs(buffer_string(&reports[i].text), stderr);
	if (report_count > 1)
		say("mbctl: ", scratch_printf("%zu errors%s; nothing changed", report_count,
					      report_count >= MOST_GATHERED ? " so far" : ""));
}

static _Noreturn void exit_with_reports(void)
{
	qsort(reports, report_count, sizeof(*reports), compare_reports);
	(json_output ? say_reports_in_json : say_reports)();
	_exit((int)reports[0].status);
}

bool has_gathered(void)
{
	return report_count > 0;
}

void fail_if_gathered(void)
{
	if (has_gathered())
		exit_with_reports();
}

/* Past a limit, every later step would fail in the same way. */
static bool can_go_on(enum exit_status status)
{
	if (failure.code && strcmp(failure.code, "LIMIT_EXCEEDED") == 0)
		return false;
	return status != EXIT_BUSY && status != EXIT_NO_DAEMON && report_count + 1 < MOST_GATHERED;
}

void fail(enum exit_status status, const char *format, ...)
{
	bool goes_on = gatherer && can_go_on(status);
	va_list arguments;

	va_start(arguments, format);
	const char *message = scratch_vprintf(format, arguments);

	va_end(arguments);
	/* Bad input needs neither a daemon nor a lock to be refused. */
	if (report_count == 0 || (status != EXIT_NO_DAEMON && status != EXIT_BUSY))
		keep_report(status, message);
	if (goes_on)
		longjmp(*gatherer, 1);
	exit_with_reports();
}

bool gather(void (*step)(void *context), void *context)
{
	jmp_buf here, *outer = gatherer;

	gatherer = &here;
	if (setjmp(here) != 0) {
		gatherer = outer;
		return false;
	}
	step(context);
	gatherer = outer;
	return true;
}

void gather_at(struct place place, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	failure.place = place;
	keep_report(EXIT_INVALID, scratch_vprintf(format, arguments));
	va_end(arguments);
	if (report_count >= MOST_GATHERED)
		exit_with_reports();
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
