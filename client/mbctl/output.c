/* Writes results: styled lines, JSON, tables and files. A failed write ends the program. */
#include "client/mbctl/output.h"

#include "client/common/files.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"
#include "protocol/text.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <utf8proc.h>

struct row {
	enum style style;
	const char *cells[TABLE_MOST_COLUMNS];
};

static bool terminal, regular_file, coloured;

static void *allocate_json(size_t size)
{
	return allocated(malloc(size));
}

void output_init(void)
{
	const char *no_colour = getenv("NO_COLOR"), *term = getenv("TERM");
	struct stat status;

	terminal = isatty(STDOUT_FILENO);
	regular_file = fstat(STDOUT_FILENO, &status) == 0 && S_ISREG(status.st_mode);
	coloured = terminal && !(no_colour && *no_colour) && !(term && strcmp(term, "dumb") == 0);
	/* A closed pipe ends us quietly, even under a parent that ignores the signal. */
	signal(SIGPIPE, SIG_DFL);
	json_set_alloc_funcs(allocate_json, free);
}

bool output_is_terminal(void)
{
	return terminal;
}

static void fail_to_write(void)
{
	fail(EXIT_OTHER, "cannot write to standard output: %s", strerror(errno));
}

void output_flush(void)
{
	if (fflush(stdout) != 0)
		fail_to_write();
}

void print_exact(struct span bytes)
{
	/* What goes into a pipe may come out on the screen too. */
	if (!regular_file)
		progress_stop();
	if (fwrite(bytes.data, 1, bytes.size, stdout) != bytes.size)
		fail_to_write();
}

void print_newline(void)
{
	print_exact(span_of("\n"));
}

PRINTF_LIKE(2, 0) static void print_styled(enum style style, const char *format, va_list arguments)
{
	static const int codes[] = {
		[BOLD] = 1, [FAINT] = 2, [RED] = 31, [GREEN] = 32, [YELLOW] = 33
	};
	CLEANUP(buffer_deinit) struct buffer text = { 0 }, out = { 0 };
	bool styled = coloured && style != PLAIN;

	buffer_vprintf(&text, format, arguments);
	if (styled)
		buffer_printf(&out, "\033[%dm", codes[style]);
	text_append_printable(&out, buffer_span(&text));
	if (styled)
		buffer_append_string(&out, "\033[0m");
	print_exact(buffer_span(&out));
}

void print(enum style style, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	print_styled(style, format, arguments);
	va_end(arguments);
}

void print_line(enum style style, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	print_styled(style, format, arguments);
	va_end(arguments);
	print_newline();
}

void print_file_text(char *text)
{
	if (!output_is_terminal()) {
		print_exact(span_of(text));
		return;
	}
	while (text && *text)
		print_line(PLAIN, "%s", strsep(&text, "\n"));
}

static void print_json_after(const char *prefix, json_t *value)
{
	CLEANUP(buffer_deinit) struct buffer line = { 0 };

	buffer_append_string(&line, prefix);
	append_json(&line, value);
	print_exact(buffer_span(&line));
	json_decref(value);
}

void print_json(json_t *value)
{
	print_json_after("", value);
	print_newline();
}

void print_json_item(size_t *count, json_t *item)
{
	print_json_after((*count)++ == 0 ? "[\n  " : ",\n  ", item);
}

void print_json_end(size_t count)
{
	print_exact(span_of(count == 0 ? "[]\n" : "\n]\n"));
}

int print_done(void)
{
	if (json_output)
		print_json(json_pack("{sb}", "ok", true));
	return EXIT_DONE;
}

static int display_width(const char *text)
{
	struct span rest = span_of(text);
	uint32_t character;
	int width = 0;

	for (size_t size; (size = text_decode(rest, &character)) > 0; rest.size -= size) {
		width += utf8proc_charwidth((int32_t)character);
		rest.data += size;
	}
	return width;
}

void table_add_row(struct table *table, enum style style, const char *const *cells)
{
	struct row row = { .style = style };

	for (size_t i = 0; i < TABLE_MOST_COLUMNS && cells[i]; i++)
		row.cells[i] = printable(cells[i]);
	buffer_append(&table->rows, &row, sizeof(row));
}

static struct row heading_row(const char *heading)
{
	struct row row = { .style = BOLD };
	char *rest = heading ? scratch_copy(span_of(heading)) : NULL;

	for (size_t i = 0; i < TABLE_MOST_COLUMNS && rest; i++)
		row.cells[i] = strsep(&rest, "\t");
	return row;
}

static void measure_row(const struct row *row, int *widths)
{
	for (size_t i = 0; i < TABLE_MOST_COLUMNS && row->cells[i]; i++) {
		int width = display_width(row->cells[i]);

		widths[i] = width > widths[i] ? width : widths[i];
	}
}

static void print_row(const struct row *row, const int *widths)
{
	CLEANUP(buffer_deinit) struct buffer line = { 0 };
	int gap = 0;

	for (size_t i = 0; i < TABLE_MOST_COLUMNS && row->cells[i]; i++) {
		if (*row->cells[i]) {
			buffer_printf(&line, "%*s%s", gap, "", row->cells[i]);
			gap = 0;
		}
		gap += widths[i] - display_width(row->cells[i]) + 2;
	}
	print_line(row->style, "%s", buffer_string(&line));
}

void table_print(struct table *table)
{
	const struct row *rows = (const void *)table->rows.data,
			 heading = heading_row(table->heading);
	size_t count = table->rows.size / sizeof(*rows);
	int widths[TABLE_MOST_COLUMNS] = { 0 };

	measure_row(&heading, widths);
	for (size_t i = 0; i < count; i++)
		measure_row(&rows[i], widths);
	if (table->heading && count > 0)
		print_row(&heading, widths);
	for (size_t i = 0; i < count; i++)
		print_row(&rows[i], widths);
	buffer_deinit(&table->rows);
}

void write_file(const char *file, struct span bytes)
{
	char real[PATH_MAX];

	if (!file_write(realpath(file, real) ? real : file, bytes))
		fail(EXIT_OTHER, "cannot write %s: %s", file, strerror(errno));
}
