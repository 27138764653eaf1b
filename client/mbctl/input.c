/* Reads files in the encodings that editors save, and asks questions at the terminal. */
#include "client/mbctl/input.h"

#include "client/common/files.h"
#include "client/mbctl/output.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"
#include "protocol/text.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <signal.h>
#include <stdlib.h>
#include <termios.h>
#include <unistd.h>

enum {
	INPUT_MOST_MIB = 1000
};

static bool is_standard_input(const char *file)
{
	return strcmp(file, "-") == 0;
}

const char *input_name(const char *file)
{
	return is_standard_input(file) ? "<stdin>" : file;
}

static void read_at_most(const char *file, int most_mib, struct buffer *bytes)
{
	int fd = is_standard_input(file) ? STDIN_FILENO : open(file, O_RDONLY | O_CLOEXEC);

	if (fd < 0 || !file_read(fd, (size_t)most_mib << 20, bytes)) {
		if (errno == EFBIG)
			fail(EXIT_INVALID, "%s is larger than %d MiB", input_name(file), most_mib);
		fail(EXIT_INVALID, "cannot read %s: %s", input_name(file), strerror(errno));
	}
	if (!is_standard_input(file))
		close(fd);
}

void read_bytes(const char *file, struct buffer *bytes)
{
	read_at_most(file, INPUT_MOST_MIB, bytes);
}

static bool starts_with(struct span text, const char *bytes, size_t size)
{
	return text.size >= size && memcmp(text.data, bytes, size) == 0;
}

/* By the byte-order mark, or by the zero half of a first ASCII character. NULL is UTF-8. */
static const char *wide_encoding(struct span text)
{
	if (starts_with(text, "\xff\xfe\0\0", 4))
		return "UTF-32LE";
	if (starts_with(text, "\0\0\xfe\xff", 4))
		return "UTF-32BE";
	if (text.size < 2)
		return NULL;
	if (starts_with(text, "\xff\xfe", 2) || (text.data[0] && !text.data[1]))
		return "UTF-16LE";
	if (starts_with(text, "\xfe\xff", 2) || (!text.data[0] && text.data[1]))
		return "UTF-16BE";
	return NULL;
}

static _Noreturn void fail_after(const char *file, struct span good, const char *cause)
{
	struct place place =
		place_in(input_name(file), text_advance((struct text_position){ 1, 1 }, good));

	fail_at(place, "%s; save the file as UTF-8", cause);
}

static void convert(const char *file, const char *encoding, struct buffer *text)
{
	iconv_t converter = iconv_open("UTF-8", encoding);
	struct buffer out = { 0 };
	size_t left = text->size, room = 2 * text->size;

	if ((intptr_t)converter == -1)
		fail(EXIT_OTHER, "cannot convert from %s: %s", encoding, strerror(errno));
	buffer_reserve(&out, room);

	char *from = text->data, *to = out.data;

	iconv(converter, &from, &left, &to, &room);
	iconv_close(converter);
	out.size = (size_t)(to - out.data);
	if (left > 0)
		fail_after(file, buffer_span(&out), scratch_printf("invalid %s", encoding));
	buffer_deinit(text);
	*text = out;
}

/* How much of it is UTF-8 without a NUL. */
static size_t good_size(struct span text)
{
	size_t at = 0;
	uint32_t character;

	for (size_t size; at < text.size; at += size) {
		size = text_decode((struct span){ text.data + at, text.size - at }, &character);
		if (size == 0 || character == 0)
			break;
	}
	return at;
}

bool read_limited_text(const char *file, int most_mib, bool or_latin1, struct buffer *text)
{
	read_at_most(file, most_mib, text);

	const char *encoding = wide_encoding(buffer_span(text));

	if (encoding)
		convert(file, encoding, text);
	while (starts_with(buffer_span(text), "\xef\xbb\xbf", 3))
		buffer_drop_front(text, 3);

	size_t good = good_size(buffer_span(text));

	if (good == text->size)
		return false;
	if (!or_latin1 || memchr(text->data, 0, text->size))
		fail_after(file, (struct span){ text->data, good },
			   scratch_printf("the byte 0x%02x is not UTF-8 text",
					  (unsigned char)text->data[good]));
	convert(file, "ISO-8859-1", text);
	return true;
}

void read_text(const char *file, struct buffer *text)
{
	read_limited_text(file, INPUT_MOST_MIB, false, text);
}

/* NULL at the end of input. */
static char *read_answer(const char *prompt)
{
	char *line = NULL, *answer = NULL;
	size_t capacity = 0;

	progress_stop();
	output_flush();
	fputs(prompt, stderr);
	if (getline(&line, &capacity, stdin) > 0)
		answer = scratch_copy((struct span){ line, strcspn(line, "\r\n") });
	free(line);
	return answer;
}

static struct termios echoing;

static void restore_echo(int signal_number)
{
	tcsetattr(STDIN_FILENO, TCSANOW, &echoing);
	raise(signal_number);
}

static char *read_unechoed(const char *prompt)
{
	struct sigaction restoring = { .sa_handler = restore_echo, .sa_flags = (int)SA_RESETHAND };
	struct termios silent = echoing;

	sigaction(SIGINT, &restoring, NULL);
	sigaction(SIGTERM, &restoring, NULL);
	silent.c_lflag = (silent.c_lflag & ~(tcflag_t)ECHO) | ECHONL;
	tcsetattr(STDIN_FILENO, TCSANOW, &silent);

	char *answer = read_answer(prompt);

	tcsetattr(STDIN_FILENO, TCSANOW, &echoing);
	if (!answer)
		fail(EXIT_OTHER, "nothing was typed");
	return answer;
}

char *read_secret(const char *file, const char *prompt)
{
	struct buffer text = { 0 };

	if (is_standard_input(file) && tcgetattr(STDIN_FILENO, &echoing) == 0)
		return read_unechoed(prompt);
	read_text(file, &text);
	if (text.size == 0) {
		buffer_deinit(&text);
		return NULL;
	}
	if (text.data[text.size - 1] == '\n') {
		text.size--;
		if (text.size > 0 && text.data[text.size - 1] == '\r')
			text.size--;
	}
	return scratch_take(&text);
}

bool can_ask(void)
{
	return isatty(STDIN_FILENO) && isatty(STDERR_FILENO);
}

char ask(const char *question, const char *letters)
{
	for (;;) {
		const char *answer = read_answer(question);

		if (!answer) {
			fputc('\n', stderr);
			return letters[strlen(letters) - 1];
		}
		if (!*answer)
			return letters[0];

		const char *letter = strchr(letters, ascii_lower((unsigned char)*answer));

		if (letter)
			return *letter;
	}
}
