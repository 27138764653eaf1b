/* Reads the journal frame by frame. Damage is skipped and reported as a gap, never hidden. */
#include "daemon/store/journal/journal_read.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/journal/codec.h"
#include "daemon/store/journal/framing.h"
#include "daemon/store/journal/journal.h"

#include <errno.h>
#include <inttypes.h>

struct journal_reader {
	struct journal_scan *scan;
	bool with_notes;
	bool stopped;
	bool damaged; /* the current segment, in a part that matters */
	struct buffer bytes;
	struct segment_reader segment;
};

static void reader_deinit(struct journal_reader *reader)
{
	buffer_deinit(&reader->bytes);
}

static void note_gap(struct journal_reader *reader)
{
	reader->scan->gap = reader->damaged = true;
	reader->stopped = reader->scan->stop_at_gap;
}

static void read_frame(struct journal_reader *reader, struct frame *frame)
{
	struct journal_scan *scan = reader->scan;

	if (frame->previous > scan->last)
		note_gap(reader);
	if (frame->previous >= scan->since) {
		reader->damaged |= frame->follows_damage && frame->previous > scan->since;
		scan->bytes += FRAME_HEADER_BYTES + frame->transactions.rest.size;
	}
	for (uint64_t previous = frame->previous;
	     !reader->stopped && frame->transactions.rest.size > 0;) {
		CLEANUP(transaction_release)
		struct transaction *transaction = decode_transaction(&frame->transactions);

		if (!transaction) {
			note_gap(reader);
			break;
		}
		scan->skipped |= previous < scan->since && scan->since < transaction->number;
		previous = transaction->number;
		if (transaction->number > scan->until) {
			reader->stopped = true;
		} else if (transaction->number > scan->last ||
			   (reader->with_notes && transaction_has_note(transaction))) {
			if (transaction->number > scan->last)
				scan->last = transaction->number;
			reader->stopped = !scan->visit(scan->context, transaction) ||
					  scan->last == scan->until;
		}
	}
}

static bool open_segment(const struct directory *folder, uint64_t first,
			 struct journal_reader *reader, struct error *error)
{
	struct filename name = segment_name(folder, first);
	int result = file_read(folder->disk, name.text, UINT64_MAX, &reader->bytes);

	if (result == -ENOENT) /* pruned since the listing, which then shows as a gap */
		result = 0;
	if (!disk_did(result, "read", name.text, error))
		return false;
	segment_open(&reader->segment, buffer_span(&reader->bytes));
	reader->damaged = false;
	return reader->segment.header != ENVELOPE_NEWER || envelope_refuse_newer(name.text, error);
}

static bool read_segment(const struct directory *folder, uint64_t first,
			 struct journal_reader *reader, struct error *error)
{
	struct frame frame, next = { 0 };

	if (!open_segment(folder, first, reader, error))
		return false;
	/* A frame need not be decoded if the next one still begins before what is wanted. */
	for (bool more = segment_next(&reader->segment, &frame); more && !reader->stopped;
	     frame = next) {
		more = segment_next(&reader->segment, &next);
		frame.transactions.keyring = folder->keyring;
		if (reader->with_notes || !more || next.previous > reader->scan->since)
			read_frame(reader, &frame);
	}
	return true;
}

bool journal_read(const struct directory *folder, struct journal_scan *scan, struct error *error)
{
	CLEANUP(segments_deinit) struct segments segments = { 0 };
	CLEANUP(reader_deinit) struct journal_reader reader = { .scan = scan };

	scan->last = scan->since;
	if (scan->since >= scan->until)
		return true;
	if (!segments_list(folder, &segments, error))
		return false;
	for (size_t i = segments_find(&segments, scan->since);
	     i < segments.count && !reader.stopped; i++)
		if (!read_segment(folder, segments.items[i].first, &reader, error))
			return false;
	scan->gap |= !reader.stopped;
	return true;
}

static void read_frame_back(struct journal_reader *reader, struct frame *frame)
{
	CLEANUP(transaction_list_deinit) struct transaction_list all = { 0 };
	struct journal_scan *scan = reader->scan;

	while (frame->transactions.rest.size > 0) {
		CLEANUP(transaction_release)
		struct transaction *transaction = decode_transaction(&frame->transactions);

		if (transaction)
			transaction_list_add(&all, transaction);
	}
	for (size_t i = all.count; i-- > 0 && !reader->stopped;) {
		uint64_t number = all.items[i]->number;
		uint64_t previous = i > 0 ? all.items[i - 1]->number : frame->previous;

		if (number == previous || number > scan->last)
			continue;
		if (number < scan->last)
			note_gap(reader);
		if (reader->stopped || number <= scan->since) {
			reader->stopped = true;
			return;
		}
		scan->last = previous;
		reader->stopped =
			!scan->visit(scan->context, all.items[i]) || previous <= scan->since;
	}
}

static bool read_segment_back(const struct directory *folder, uint64_t first,
			      struct journal_reader *reader, struct error *error)
{
	CLEANUP(memory_release) struct frame *frames = NULL;
	size_t count = 0;

	if (!open_segment(folder, first, reader, error))
		return false;
	for (struct frame frame;
	     segment_next(&reader->segment, &frame) && frame.previous < reader->scan->last;) {
		frame.transactions.keyring = folder->keyring;
		frames = memory_extend(frames, count, sizeof(frame));
		frames[count++] = frame;
	}
	while (count > 0 && !reader->stopped)
		read_frame_back(reader, &frames[--count]);
	return true;
}

bool journal_read_back(const struct directory *folder, struct journal_scan *scan,
		       struct error *error)
{
	CLEANUP(segments_deinit) struct segments segments = { 0 };
	CLEANUP(reader_deinit) struct journal_reader reader = { .scan = scan };

	scan->last = scan->until;
	if (scan->since >= scan->until)
		return true;
	if (!segments_list(folder, &segments, error))
		return false;
	for (size_t i = segments.count; i-- > 0 && !reader.stopped;)
		if (segments.items[i].first <= scan->last &&
		    !read_segment_back(folder, segments.items[i].first, &reader, error))
			return false;
	scan->gap |= !reader.stopped;
	return true;
}

bool journal_visit(const struct directory *folder, uint64_t since, uint64_t until,
		   transaction_visitor *visit, void *context)
{
	struct journal_scan scan = {
		.since = since, .until = until, .visit = visit, .context = context
	};
	struct error unused;

	return journal_read(folder, &scan, &unused) && !scan.gap;
}

static bool keep_damaged(const struct directory *folder, uint64_t first, struct span bytes,
			 struct error *error)
{
	struct filename name = segment_name(folder, first);
	struct filename copy =
		folder_file(folder, STATE_FOLDER "/journal-%020" PRIu64 ".damaged", first);

	log_file_event(EVENT_STATE_DAMAGED, name.text,
		       "the journal is damaged, and acknowledged changes may be missing; all that "
		       "can be read is recovered, and the file is kept as %s",
		       copy.text);
	return file_write(folder->disk, copy.text, bytes, (struct file_options){ 0 }, error);
}

/* A process that was killed may have left frames in the page cache alone. */
static bool resume_segment(struct journal *journal, uint64_t first,
			   const struct segment_reader *segment, struct error *error)
{
	struct disk *disk = journal->folder->disk;
	struct filename name = segment_name(journal->folder, first);

	if (!journal_open_segment(journal, first, error))
		return false;
	journal->trace.offset =
		segment->last ? segment->last + FRAME_CHECKSUM_AT : SEGMENT_HEADER_BYTES - 8;
	journal->trace.checksum = load_u64(segment->bytes.data + journal->trace.offset);
	journal->marker = segment->marker;
	journal->end = segment->end;
	journal->size = segment->bytes.size;
	journal->torn = segment_is_torn(segment);
	if (!disk_did(disk->sync_data(disk, journal->file), "sync", name.text, error) ||
	    !file_sync_name(disk, name.text, error))
		return false;
	if (!segment->is_current)
		journal_restart(journal);
	return true;
}

bool journal_recover(struct journal *journal, struct journal_scan *scan, struct error *error)
{
	const struct directory *folder = journal->folder;
	CLEANUP(segments_deinit) struct segments segments = { 0 };
	CLEANUP(reader_deinit) struct journal_reader reader = { .scan = scan, .with_notes = true };

	scan->last = scan->since;
	if (!segments_list(folder, &segments, error))
		return false;
	/* Notes at `since` may close the segment before. */
	for (size_t i = segments_find(&segments, scan->since ? scan->since - 1 : 0);
	     i < segments.count; i++) {
		uint64_t first = segments.items[i].first;
		bool newest = i + 1 == segments.count;

		scan->newest_segment = first;
		if (!read_segment(folder, first, &reader, error))
			return false;

		bool whole = reader.segment.header == ENVELOPE_WHOLE;

		/* What is missing before the next segment was at the end of this one. */
		if (newest ? !whole : segments.items[i + 1].first - 1 > scan->last)
			note_gap(&reader);
		if (!newest && segments.items[i + 1].first - 1 > scan->last)
			scan->last = segments.items[i + 1].first - 1;
		if (reader.damaged &&
		    !keep_damaged(folder, first, buffer_span(&reader.bytes), error))
			return false;
		if (newest && whole && !resume_segment(journal, first, &reader.segment, error))
			return false;
	}
	return true;
}
