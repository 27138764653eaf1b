/* What the user hands in: files, standard input and answers at the terminal. "-" is standard input.
 */
#pragma once

#include "client/mbctl/failure.h"
#include "client/mbctl/invocation.h"

/* How messages name the file. */
const char *input_name(const char *file);

void read_bytes(const char *file, struct buffer *bytes);

struct text_file {
	const char *name;
	const char *encoding; /* unless it has a byte-order mark; NULL for UTF-8 */
	bool has_option;      /* the command takes --encoding */
	int most_mib;
};

/* With the encoding that --encoding names, and the usual limit. */
struct text_file text_file_of(const char *name, const struct invocation *invocation);

/* As UTF-8 without a byte-order mark or a NUL. */
void read_text(struct text_file file, struct buffer *text);
void decode_text(struct text_file file, struct span bytes, struct buffer *text);

bool is_folder(const char *file);

/*
 * Without its last line end, or NULL if there was not even that. A terminal is asked for one line,
 * which it does not echo.
 */
char *read_secret(const char *file, const char *prompt);

bool can_ask(void);

/* The letter that was chosen. An empty answer is the first, and the end of input is the last. */
char ask(const char *question, const char *letters);
