/* Frees documents, tells a finished file from a half-written one, and embeds the starter. */
#include "daemon/xml/document_core.h"

#include "daemon/xml/parser.h"
#include "protocol/text.h"

#include <stdlib.h>

struct key *document_lasting_tree(const struct document *document)
{
	return document->volatile_values ? tree_without(document->tree, value_is_volatile)
					 : key_ref(document->tree);
}

void document_deinit(struct document *document)
{
	key_release(&document->tree);
	key_release(&document->inherited);
	key_release(&document->borrowed);
	key_release(&document->gaps);
	key_release(&document->made_secret);
	problems_deinit(&document->ignored);
	free(document->ignored_hashes);
	free(document->inherited_path);
	free(document->password_lock);
	shares_unref(document->shares);
	for (size_t i = 0; i < document->suspect_count; i++) {
		free(document->suspects[i].path);
		value_unref(document->suspects[i].value);
		free(document->suspects[i].raw);
		free(document->suspects[i].nested);
	}
	free(document->suspects);
	*document = (struct document){ 0 };
}

static bool take_suffix(struct span *bytes, const char *suffix)
{
	size_t size = bytes->size;

	for (size_t left = strlen(suffix); left > 0; left--) {
		while (size && xml_is_space(bytes->data[size - 1]))
			size--;
		if (!size || ascii_lower((unsigned char)bytes->data[--size]) !=
				     (unsigned char)suffix[left - 1])
			return false;
	}
	bytes->size = size;
	return true;
}

/* Takes a comment or an instruction off the end, or everything if it has no start. */
static bool take_enclosed(struct span *bytes, const char *opening, const char *closing)
{
	if (!take_suffix(bytes, closing))
		return false;
	for (; bytes->size; bytes->size--)
		if (bytes->data[bytes->size - 1] == opening[strlen(opening) - 1] &&
		    take_suffix(bytes, opening))
			break;
	return true;
}

bool document_looks_complete(struct span bytes)
{
	CLEANUP(decoded_deinit) struct decoded decoded = { 0 };

	/* Every other encoding has its markup in ASCII. */
	if (*charset_of_mark(bytes).name) {
		charset_decode(bytes, NULL, &decoded);
		bytes = decoded.text;
	}
	while (take_enclosed(&bytes, "<!--", "-->") || take_enclosed(&bytes, "<?", "?>"))
		continue;
	if (!take_suffix(&bytes, "configuration>"))
		return false;
	if (take_suffix(&bytes, ":"))
		while (bytes.size && bytes.data[bytes.size - 1] != '/' &&
		       bytes.data[bytes.size - 1] != '<')
			bytes.size--;
	return take_suffix(&bytes, "</");
}

__asm__(".pushsection .rodata\n"
	"starter_start: .incbin \"conf/MetaBase.xml\"\n"
	"starter_end:\n"
	".popsection");

extern const char starter_start[] __attribute__((visibility("hidden")));
extern const char starter_end[] __attribute__((visibility("hidden")));

struct span document_starter(void)
{
	return (struct span){ starter_start, (uintptr_t)starter_end - (uintptr_t)starter_start };
}
