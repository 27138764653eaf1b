/* Formats events and writes them to standard error or the systemd journal. */
#include "daemon/base/log.h"

#include "protocol/text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

enum {
	MOST_FIELDS = 10
};

static const struct {
	const char *name, *id;
	int priority;
} events[] = {
#define X(name, priority, id, meaning) { #name, id, priority },
	LOG_EVENTS(X)
#undef X
};

static const char *const priority_names[] = {
	[LOG_CRIT] = "critical", [LOG_ERR] = "error", [LOG_WARNING] = "warning",
	[LOG_NOTICE] = "notice", [LOG_INFO] = "info",
};

static enum {
	TO_NOWHERE,
	TO_STANDARD_ERROR,
	TO_JOURNAL,
} destination;

struct entry {
	enum event event;
	struct span message;
	const char *file;
	struct place place;
};

struct fields {
	struct buffer items[MOST_FIELDS];
	int count;
};

/* The variable outlives a redirection, so it counts only while it still describes the stream. */
static bool standard_error_is_journal(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	struct stat status;
	char ours[48];

	if (!stream || fstat(STDERR_FILENO, &status) != 0)
		return false;
	snprintf(ours, sizeof(ours), "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
	return strcmp(stream, ours) == 0;
}

void log_init(void)
{
	destination = standard_error_is_journal() ? TO_JOURNAL : TO_STANDARD_ERROR;
}

static struct buffer *add_field(struct fields *fields, const char *name)
{
	struct buffer *field = &fields->items[fields->count++];

	buffer_printf(field, "%s=", name);
	return field;
}

static void add_text(struct fields *fields, const char *name, const char *text)
{
	if (text)
		text_append_printable(add_field(fields, name), span_of(text));
}

static void add_position(struct fields *fields, const char *name, unsigned number)
{
	if (number > 0)
		text_append_number(add_field(fields, name), number);
}

static bool write_to_journal(const struct entry *entry)
{
	struct fields fields = { 0 };
	struct iovec vector[MOST_FIELDS];

	text_append_printable(add_field(&fields, "MESSAGE"), entry->message);
	buffer_printf(add_field(&fields, "PRIORITY"), "%d", events[entry->event].priority);
	add_text(&fields, "MESSAGE_ID", events[entry->event].id);
	add_text(&fields, "SYSLOG_IDENTIFIER", "metabased");
	add_text(&fields, "METABASE_EVENT", events[entry->event].name);
	add_text(&fields, "METABASE_FILE", entry->file);
	add_position(&fields, "METABASE_LINE", entry->place.line);
	add_position(&fields, "METABASE_COLUMN", entry->place.column);
	add_text(&fields, "METABASE_PATH", entry->place.path);
	add_text(&fields, "METABASE_PROPERTY", entry->place.property);

	for (int i = 0; i < fields.count; i++)
		vector[i] = (struct iovec){ fields.items[i].data, fields.items[i].size };
	bool sent = sd_journal_sendv(vector, fields.count) >= 0;

	for (int i = 0; i < fields.count; i++)
		buffer_deinit(&fields.items[i]);
	return sent;
}

static void write_to_standard_error(const struct entry *entry)
{
	CLEANUP(buffer_deinit) struct buffer line = { 0 };
	time_t now = time(NULL);
	struct tm parts;
	char stamp[32];

	strftime(stamp, sizeof(stamp), "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &parts));
	buffer_printf(&line, "%s %s %s: ", stamp, priority_names[events[entry->event].priority],
		      events[entry->event].name);
	text_append_printable(&line, entry->message);
	buffer_append_char(&line, '\n');
	/* One call holds the stream's lock, so the lines of two threads cannot mix. */
	fwrite(line.data, 1, line.size, stderr);
}

static void write_entry(const struct entry *entry)
{
	int callers_errno = errno;

	if (destination == TO_STANDARD_ERROR ||
	    (destination == TO_JOURNAL && !write_to_journal(entry)))
		write_to_standard_error(entry);
	errno = callers_errno;
}

PRINTF_LIKE(3, 0)
static void write_formatted(enum event event, const char *file, const char *format,
			    va_list arguments)
{
	CLEANUP(buffer_deinit) struct buffer message = { 0 };
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	buffer_vprintf(&text, format, arguments);
	if (file && !strstr(buffer_string(&text), file))
		buffer_printf(&message, "%s: ", file);
	buffer_append(&message, text.data, text.size);
	write_entry(&(struct entry){ event, buffer_span(&message), file, { 0 } });
}

void log_event(enum event event, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	write_formatted(event, NULL, format, arguments);
	va_end(arguments);
}

void log_file_event(enum event event, const char *file, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	write_formatted(event, file, format, arguments);
	va_end(arguments);
}

static void log_problem(enum event event, const char *file, const struct problem *problem)
{
	CLEANUP(buffer_deinit) struct buffer message = { 0 };
	struct place place = { problem->line, problem->column, problem->path, problem->property };

	problem_print(problem, file, &message);
	write_entry(&(struct entry){ event, buffer_span(&message), file, place });
}

void log_problems(enum event error, enum event warning, const char *file,
		  const struct problems *problems)
{
	size_t errors = problems->errors, warnings = problems->warnings;

	for (size_t i = 0; i < problems->count; i++) {
		bool is_error = problems->items[i].severity == SEVERITY_ERROR;

		log_problem(is_error ? error : warning, file, &problems->items[i]);
		errors -= is_error;
		warnings -= !is_error;
	}
	if (errors + warnings > 0)
		log_file_event(errors > 0 ? error : warning, file,
			       "more problems are not listed (errors: %zu, warnings: %zu)", errors,
			       warnings);
}
