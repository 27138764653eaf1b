/* A share as an attribute of IIS_Global, and back. */
#include "daemon/xml/share_attribute.h"

#include "daemon/model/tree/path.h"
#include "protocol/text.h"

#include <inttypes.h>

#define PREFIX "Share."
#define POSITION "position "
#define READ_ONLY "read-only, "
#define COMMA ", "

static bool take_word(struct span *rest, const char *word)
{
	size_t size = strlen(word);

	return rest->size >= size && memcmp(rest->data, word, size) == 0 &&
	       span_take(rest, size).size > 0;
}

static bool take_number(struct span *rest, uint64_t *number)
{
	const char *comma = memchr(rest->data, ',', rest->size);

	return comma && text_to_number(span_take(rest, (size_t)(comma - rest->data)), number) &&
	       *number < INT64_MAX;
}

bool share_attribute_name(struct span attribute, struct span *share)
{
	*share = attribute;
	return take_word(share, PREFIX) && share_name_is_valid(*share);
}

bool share_attribute_read(struct shares **shares, struct span name, struct span text,
			  const struct limits *limits, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct share model = { .standing = SHARE_LOST };

	if (!take_word(&text, POSITION) || !take_number(&text, &model.position.sequence) ||
	    !take_word(&text, COMMA))
		return error_set(error, STATUS_INVALID_DATA,
				 "this is not of the form \"" POSITION "17" COMMA "/apps/shop\"");
	model.is_read_only = take_word(&text, READ_ONLY);
	if (!path_resolve("/", text, limits, &path, error))
		return false;
	if (!shares_have_room(*shares, path.data))
		return error_set(error, STATUS_INVALID_DATA,
				 "shares do not nest, and a host has at most %d", MOST_SHARES);
	memcpy(model.name, name.data, name.size);

	CLEANUP(share_release) struct share *share = share_new(&model, path.data);

	shares_update(shares, share);
	return true;
}

void share_attribute_print(const struct share *share, struct buffer *attribute, struct buffer *text)
{
	buffer_printf(attribute, PREFIX "%s", share->name);
	buffer_printf(text, POSITION "%" PRIu64 COMMA "%s%s", share->position.sequence,
		      share->is_read_only ? READ_ONLY : "", share->path);
}
