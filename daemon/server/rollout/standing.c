/* Standings to and from a host's report. */
#include "daemon/server/rollout/standing.h"

#include <stdio.h>

const char *progress_name(enum progress progress)
{
	static const char *const names[PROGRESS_KINDS] = {
		[PROGRESS_FAILED] = "failed",	  [PROGRESS_WAITING] = "waiting",
		[PROGRESS_CHECKING] = "checking", [PROGRESS_BAKING] = "baking",
		[PROGRESS_WELL] = "well",	  [PROGRESS_UNCHANGED] = "unchanged",
	};

	return names[progress];
}

void standing_encode(struct buffer *out, const struct standing *standing)
{
	const struct setback *setback = &standing->setback;

	encode_number(out, standing->rollout);
	encode_number(out, standing->serial);
	encode_number(out, standing->consumers);
	encode_number(out, standing->progress);
	if (standing->progress != PROGRESS_FAILED)
		return;
	encode_bytes(out, span_of(setback->cause));
	encode_number(out, setback->is_stop);
	encode_bytes(out, span_of(setback->subject.name));
	encode_bytes(out, span_of(setback->subject.path));
	encode_number(out, setback->subject.reads_below);
	encode_number(out, setback->subject.has_secrets);
	encode_bytes(out, span_of(setback->message));
}

static void decode_text(struct decoder *decoder, char *text, size_t room)
{
	struct span bytes = decode_bytes(decoder);

	snprintf(text, room, "%.*s", (int)bytes.size, bytes.size > 0 ? bytes.data : "");
}

static bool decode_standing(struct decoder *decoder, struct standing *standing)
{
	struct setback *setback = &standing->setback;

	*standing = (struct standing){ .rollout = decode_number(decoder) };
	standing->serial = decode_number(decoder);
	standing->consumers = decode_number(decoder) & UINT32_MAX;

	uint64_t progress = decode_number(decoder);

	if (progress >= PROGRESS_KINDS)
		return false;
	standing->progress = (enum progress)progress;
	if (progress != PROGRESS_FAILED)
		return !decoder->failed;
	decode_text(decoder, setback->cause, sizeof(setback->cause));
	setback->is_stop = decode_number(decoder);
	decode_text(decoder, setback->subject.name, sizeof(setback->subject.name));
	decode_text(decoder, setback->subject.path, sizeof(setback->subject.path));
	setback->subject.reads_below = decode_number(decoder);
	setback->subject.has_secrets = decode_number(decoder);
	decode_text(decoder, setback->message, sizeof(setback->message));
	return !decoder->failed && *setback->cause;
}

bool standing_find(struct span encoded, uint64_t rollout, struct standing *standing)
{
	struct decoder decoder = { .rest = encoded };

	while (decoder.rest.size > 0 && decode_standing(&decoder, standing))
		if (standing->rollout == rollout)
			return true;
	return false;
}
