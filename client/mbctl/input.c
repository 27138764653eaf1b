/* Reads files and standard input, and asks questions at the terminal. */
#include "client/mbctl/input.h"

#include "client/common/files.h"
#include "client/mbctl/output.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/verbs.h"
#include "protocol/charset.h"
#include "protocol/text.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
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

struct text_file text_file_of(const char *name, const struct invocation *invocation)
{
	const char *encoding = option_text(invocation, OPTION_ENCODING);

	if (encoding && !charset_is_known(encoding))
		fail_usage(invocation, "unknown encoding \"%s\"; 'iconv --list' has the names",
			   encoding);
	return (struct text_file){ name, encoding,
				   option_in(invocation->verb->options, OPTION_ENCODING),
				   INPUT_MOST_MIB };
}

bool is_folder(const char *file)
{
	struct stat status;

	return !is_standard_input(file) && stat(file, &status) == 0 && S_ISDIR(status.st_mode);
}

void read_text(struct text_file file, struct buffer *text)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	read_at_most(file.name, file.most_mib, &bytes);
	decode_text(file, buffer_span(&bytes), text);
}

void decode_text(struct text_file file, struct span bytes, struct buffer *text)
{
	CLEANUP(decoded_deinit) struct decoded decoded;

	if (charset_decode(bytes, file.encoding, &decoded)) {
		buffer_append(text, decoded.text.data, decoded.text.size);
		return;
	}

	struct text_position end = text_advance((struct text_position){ 1, 1 }, decoded.text);

	failure.hint = file.has_option && !file.encoding && !decoded.encoding.marks
			       ? "Or name its encoding with --encoding."
			       : NULL;
	fail_at(place_in(input_name(file.name), end), "%s", decoded.failure);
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
	read_text((struct text_file){ .name = file, .most_mib = INPUT_MOST_MIB }, &text);
	if (text.size == 0) {
		buffer_deinit(&text);
		return NULL;
	}
	if (text.data[text.size - 1] == '\n') {
		text.size--;
		if (text.size > 0 && text.data[text.size - 1] == '\r')
			text.size--;
	}
	if (text.size > 0 && strchr(" \t\r\n", text.data[text.size - 1]))
		notice("%s ends with a space or an empty line, which counts as part of the text",
		       input_name(file));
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
