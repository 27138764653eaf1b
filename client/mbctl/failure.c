/* Keeps the list of failures, so that one run shows every mistake in a file, and prints it. */
#include "client/mbctl/failure.h"

#include "client/mbctl/format.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
	MOST_FAILURES = 1000
};

struct failure failure;
const char *failures_left = "nothing changed";
bool (*failures_printer)(struct failure *const *sorted, size_t count);

static struct failure failures[MOST_FAILURES];
static size_t failure_count;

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

static json_t *failure_json(const struct failure *each)
{
	static const char *const codes[] = {
#define X(name, code, meaning) code,
		EXIT_STATUSES(X)
#undef X
	};

	return json_pack("{ss si so so* so* so* so* so*}", "code",
			 each->status ? mb_status_name(each->status) : codes[each->exit], "status",
			 (int)each->exit, "message", json_text(each->message), "file",
			 optional_text(each->place.file), "line", optional_number(each->place.line),
			 "column", optional_number(each->place.column), "hint",
			 optional_text(each->hint), "kept", optional_text(each->kept));
}

static void say_failures_in_json(struct failure *const *sorted, size_t count)
{
	json_t *first = failure_json(sorted[0]), *all = json_array();

	for (size_t i = 0; i < count; i++)
		json_array_append_new(all, failure_json(sorted[i]));
	if (count > 1)
		json_object_set(first, "errors", all);
	say_json("error", first);
}

static void say_failures(struct failure *const *sorted, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const struct failure *each = sorted[i];

		say("mbctl: ", each->place.file ? scratch_printf("%s: %s", place_text(each->place),
								 each->message)
						: each->message);
		if (each->hint)
			say("", each->hint);
		if (each->kept)
			say("Your text is kept in ", each->kept);
	}
	if (count > 1)
		say("mbctl: ",
		    scratch_printf("%zu errors%s; %s", count,
				   count == MOST_FAILURES ? " so far" : "", failures_left));
}

/* Those without a line come last. */
static int compare_places(const void *left, const void *right)
{
	const struct failure *a = *(const struct failure *const *)left;
	const struct failure *b = *(const struct failure *const *)right;

	if (a->place.line && b->place.line && a->place.file && b->place.file &&
	    strcmp(a->place.file, b->place.file) != 0)
		return strcmp(a->place.file, b->place.file);
	if (a->place.line != b->place.line)
		return !b->place.line || (a->place.line && a->place.line < b->place.line) ? -1 : 1;
	if (a->place.column != b->place.column)
		return a->place.column < b->place.column ? -1 : 1;
	return a < b ? -1 : 1;
}

/* A missing right is met by every step that needs it, in one file after another. */
static bool repeats_a_denial(const struct failure *later)
{
	if (later->status != MB_ACCESS_DENIED || later->place.line)
		return false;
	for (const struct failure *earlier = failures; earlier < later; earlier++)
		if (strcmp(earlier->message, later->message) == 0)
			return true;
	return false;
}

void exit_failed(void)
{
	struct failure *sorted[MOST_FAILURES] = { failures };
	size_t count = 1;

	/* Bad input needs neither a daemon nor a lock to be refused. */
	for (size_t i = 1; i < failure_count; i++)
		if (failures[i].exit != EXIT_NO_DAEMON && failures[i].exit != EXIT_BUSY &&
		    !repeats_a_denial(&failures[i]))
			sorted[count++] = &failures[i];
	qsort(sorted, count, sizeof(const struct failure *), compare_places);
	if (!failures_printer || !failures_printer(sorted, count))
		(json_output ? say_failures_in_json : say_failures)(sorted, count);
	_exit((int)sorted[0]->exit);
}

void exit_if_failed(void)
{
	if (has_failures())
		exit_failed();
}

bool add_failure(enum exit_status status, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	failure.message = scratch_vprintf(format, arguments);
	va_end(arguments);
	failure.exit = status;
	failures[failure_count++] = failure;
	failure = (struct failure){ 0 };
	if (failure_count == MOST_FAILURES)
		exit_failed();
	return false;
}

bool has_failures(void)
{
	return failure_count > 0;
}

size_t count_failures(void)
{
	return failure_count;
}

mb_status last_failure_status(void)
{
	return failure_count ? failures[failure_count - 1].status : MB_OK;
}

struct failure take_failure(void)
{
	struct failure latest = failure_count ? failures[failure_count - 1] : (struct failure){ 0 };

	failure_count = 0;
	return latest;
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
