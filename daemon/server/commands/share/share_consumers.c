/*
 * Other hosts cannot refuse a change, so a report is how its writer learns that it broke something.
 * A consumer that has not tried the change yet has not failed either, and must not pass for well.
 */
#include "daemon/server/commands/share/share_consumers.h"

#include "daemon/server/commands/consumer/listing.h"
#include "daemon/server/commands/share/share_task.h"
#include "daemon/server/rollout/rollouts.h"
#include "daemon/server/share/trial_reports.h"
#include "daemon/store/journal/codec.h"

#include <sys/param.h>

enum {
	MOST_ROW_BYTES = 64 * KIB, /* of all in one report */
	MOST_NAME_BYTES = 200,
	MOST_MESSAGE_BYTES = 800,
	MOST_PROBLEM_MESSAGE_BYTES = 400,
};

static bool is_near(const struct consumer *consumer, const struct share *share)
{
	return path_below(share->path, consumer->path) || path_below(consumer->path, share->path);
}

static void encode_row(struct buffer *out, struct consumer_row row)
{
	encode_bytes(out, (struct span){ row.name.data, MIN(row.name.size, MOST_NAME_BYTES) });
	encode_bytes(out, row.path);
	encode_bytes(out, row.user);
	encode_bytes(out, row.program);
	encode_bytes(out,
		     (struct span){ row.message.data, MIN(row.message.size, MOST_MESSAGE_BYTES) });
	encode_number(out, row.pid);
	encode_number(out, row.state);
	encode_number(out, row.first);
	encode_number(out, row.last);
	encode_number(out, row.is_gone);
	encode_number(out, row.has_secrets);
	encode_number(out, row.reads_below);
}

static bool decode_row(struct decoder *decoder, struct consumer_row *row)
{
	row->name = decode_bytes(decoder);
	row->path = decode_bytes(decoder);
	row->user = decode_bytes(decoder);
	row->program = decode_bytes(decoder);
	row->message = decode_bytes(decoder);
	row->pid = decode_number(decoder) & UINT32_MAX;
	row->state = decode_number(decoder);
	row->first = decode_number(decoder) & INT64_MAX;
	row->last = decode_number(decoder) & INT64_MAX;
	row->is_gone = decode_number(decoder);
	row->has_secrets = decode_number(decoder);
	row->reads_below = decode_number(decoder);
	return !decoder->failed && row->state < CONSUMER_STATES;
}

/*
 * Consumers count in change numbers, and other hosts in positions. One pair of the two is kept
 * until every consumer has passed it, so the result advances even if changes never cease.
 */
static uint64_t position_taken_up(struct call *call, const struct share *share)
{
	struct member *member = task_member(call);
	uint64_t now = call->snapshot->number, least = now;

	EACH_CONSUMER (consumer, call->services->consumers)
		if (is_near(consumer, share))
			least = MIN(least, consumer_settled(consumer));
	if (least >= member->awaited_number) {
		member->taken_up =
			least == now ? share->position.sequence : member->awaited_sequence;
		member->awaited_number = now;
		member->awaited_sequence = share->position.sequence;
	}
	return MIN(member->taken_up, share->position.sequence);
}

static void note_problem(const struct consumer *consumer, struct error *problem)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct consumer_row row = consumer_row(consumer);

	if (row.state == CONSUMER_FAILED)
		consumer_row_explain(&row, MOST_PROBLEM_MESSAGE_BYTES, &text);
	else if (row.state == CONSUMER_SILENT)
		buffer_printf(&text, "%.200s, which follows %.200s, has fallen silent",
			      consumer->name, consumer->path);
	if (text.size > 0)
		error_format(problem, STATUS_ERR, "%s", buffer_string(&text));
}

void report_add_consumers(struct call *call, const struct share *share, struct host_report *report,
			  struct buffer *rows)
{
	/* Those that are well come last, so that they are the ones to be left out. */
	for (int is_well = false; is_well <= true; is_well++) {
		EACH_CONSUMER (consumer, call->services->consumers) {
			if (!is_near(consumer, share) ||
			    (consumer_state(consumer) == CONSUMER_WELL) != is_well)
				continue;
			if (report->state == SHARE_FOLLOWING)
				note_problem(consumer, &report->problem);
			if (rows->size < MOST_ROW_BYTES)
				encode_row(rows, consumer_row(consumer));
			else
				report->unlisted++;
		}
	}

	size_t size = rows->size;

	rollouts_encode(call->services->rollouts, share, rows);

	size_t end = rows->size;

	trial_reports_encode(call->services->expiry, share, rows);

	struct span all = buffer_span(rows);

	report->consumers = (struct span){ all.data, size };
	report->rollouts = (struct span){ all.data + size, end - size };
	report->failed_trials = (struct span){ all.data + end, all.size - end };
	report->taken_up = position_taken_up(call, share);
}

void report_render_consumers(struct call *call, const struct host_report *report, const char *path)
{
	struct decoder decoder = { .rest = report->consumers };
	size_t start = call->out->size, count = 0;

	for (struct consumer_row row; decoder.rest.size > 0 && decode_row(&decoder, &row);) {
		CLEANUP(buffer_deinit) struct buffer key = { 0 };
		struct error unused;

		if (!path_resolve("/", row.path, call->limits, &key, &unused))
			continue;
		row.path = buffer_span(&key);
		if (!consumer_row_is_about(call, &row, path))
			continue;
		consumer_row_withhold(call, &row, NULL);
		consumer_row_render(call, &row);
		count++;
	}
	resp_wrap_array(call->out, start, count);
}
