/* Damage is recognised by what is left of the magic, or by likeness to the old text. */
#include "daemon/model/secret/secret_damage.h"

#include "protocol/text.h"

#include "daemon/base/memory.h"
#include <ctype.h>
#include <sodium.h>

enum {
	MAGIC_DIGITS = 8,
	MAGIC_SLIPS = 2,   /* random hex comes this near about once in 100,000 times */
	TYPED_MOST = 64,   /* characters that are looked past for the magic */
	SEALED_LEAST = 64, /* digits; a shorter text needs the exact magic, and nothing but hex */
	COPY_LEAST = 16,   /* digits in common with the old text */
	COPY_NEW_MOST = 8, /* digits that may be new */
};

/* Ours and that of Windows. */
static const char *const magics[] = { "6d62536c", "49634462" };

/* Whether the text starts with the word, give or take so many characters. */
static bool starts_near(struct span text, const char *word, unsigned slips)
{
	struct span rest = { text.data + (text.size > 0), text.size - (text.size > 0) };

	if (!*word || !text.size)
		return !*word;
	if (ascii_lower((unsigned char)*text.data) == (unsigned char)*word)
		return starts_near(rest, word + 1, slips);
	return slips > 0 &&
	       (starts_near(rest, word + 1, slips - 1) || starts_near(rest, word, slips - 1) ||
		starts_near(text, word + 1, slips - 1));
}

static bool starts_near_magic(struct span text, unsigned slips)
{
	return starts_near(text, magics[0], slips) || starts_near(text, magics[1], slips);
}

static size_t count_digits(struct span text)
{
	size_t count = 0;

	for (size_t i = 0; i < text.size; i++)
		count += isxdigit((unsigned char)text.data[i]) != 0;
	return count;
}

static bool is_spaced_hex(struct span text)
{
	for (size_t i = 0; i < text.size; i++)
		if (!isxdigit((unsigned char)text.data[i]) && !isspace((unsigned char)text.data[i]))
			return false;
	return true;
}

bool secret_text_is_damaged(struct span text)
{
	text = text_trim(text);
	if (secret_text_is_sealed(text))
		return false;
	if (count_digits(text) < SEALED_LEAST)
		return starts_near_magic(text, 0) && is_spaced_hex(text);
	for (size_t i = 0; i < TYPED_MOST; i++)
		if (starts_near_magic((struct span){ text.data + i, text.size - i },
				      i ? 0 : MAGIC_SLIPS))
			return true;
	return false;
}

bool secret_text_hides_nothing(struct span text)
{
	return secret_text_is_sealed(text) || (is_spaced_hex(text) && secret_text_is_damaged(text));
}

/* Appends what the file had for the value, less any spaces. */
static void append_digits(const struct value *value, struct buffer *out)
{
	if (value->form == FORM_SEALED || data_type_is_bytes(value->type)) {
		text_append_hex(out, value_data(value));
		return;
	}
	for (size_t i = 0; i < value->size; i++)
		if ((unsigned char)value->data[i] > ' ')
			buffer_append_char(out, (char)ascii_lower((unsigned char)value->data[i]));
}

/* Two good sealed values may start alike, but each ends in a signature or cipher text of its own.
 */
static bool differ_in_one_spot(struct span text, struct span old)
{
	size_t most = text.size < old.size ? text.size : old.size, head = 0, tail = 0;

	while (head < most && text.data[head] == old.data[head])
		head++;
	while (head + tail < most &&
	       text.data[text.size - 1 - tail] == old.data[old.size - 1 - tail])
		tail++;
	return head + tail >= COPY_LEAST && head + tail + COPY_NEW_MOST >= most;
}

bool secret_is_damaged_copy(const struct keyring *keyring, const struct value *value,
			    const struct value *old)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	CLEANUP(buffer_deinit) struct buffer old_text = { 0 };
	CLEANUP(value_release) struct value *opened = NULL;
	struct error error;
	bool remnant;

	if (value->form != FORM_SEALED || old->form != FORM_SEALED ||
	    span_equal(value_data(value), value_data(old)))
		return false;
	/* A value that is known to be whole may be the repair of one that is not. */
	if (!secret_is_whole(old) && secret_is_whole(value))
		return false;
	opened = secret_open(keyring, value, &error);
	buffer_reserve(&text, 2 * (size_t)value->size);
	append_digits(opened ? opened : value, &text);
	append_digits(old, &old_text);
	remnant = differ_in_one_spot(buffer_span(&text), buffer_span(&old_text)) ||
		  (text.size >= (opened ? COPY_LEAST : MAGIC_DIGITS) &&
		   memmem(old_text.data, old_text.size, text.data, text.size));
	sodium_memzero(text.data, text.size);
	if (opened)
		sodium_memzero(opened->data, opened->size);
	return remnant;
}

static bool fails_to_open(const struct value *value, const struct keyring *keyring)
{
	struct error error;

	if (!value || value->form != FORM_SEALED || secret_is_from_windows(value))
		return false;

	CLEANUP(value_release) struct value *opened = secret_open(keyring, value, &error);

	return !opened;
}

struct search {
	struct key *unusable;
	const struct keyring *keyring;
};

static bool search_key(void *context, const char *path, const struct key *key)
{
	struct search *search = context;

	for (size_t i = 0; i < key->value_count; i++)
		if (fails_to_open(key->values[i], search->keyring))
			key_set(tree_make(&search->unusable, path), key->values[i]);
	return true;
}

struct key *unusable_secrets_find(const struct key *root, const struct keyring *keyring)
{
	struct search search = { key_new(span_of("")), keyring };

	tree_walk(root, "/", search_key, &search);
	return search.unusable;
}

void unusable_secrets_update(struct key **unusable, const struct changes *changes,
			     const struct keyring *keyring)
{
	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (fails_to_open(change->after, keyring))
			key_set(tree_make(unusable, change->path), change->after);
		else if (change->before && change->before->form == FORM_SEALED &&
			 change_is_marked(*unusable, change))
			key_unset(tree_edit(unusable, change->path), change->before);
	}
}
