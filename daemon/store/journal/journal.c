/*
 * Appends to the journal. One append is one frame and one sync, so a batch is whole or absent.
 *
 * A failed sync is never tried again, because the kernel has already marked the pages clean. The
 * frame is cut off instead, and nothing more is written until that has worked.
 */
#include "daemon/store/journal/journal.h"

#include "daemon/base/memory.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/journal/codec.h"
#include "daemon/store/journal/framing.h"

#include <errno.h>
#include <inttypes.h>
#include <sodium.h>

/* Segments are filled with zeroes first, because a synced overwrite is faster than an append. */
static const uint64_t least_segment = 64 * KIB, most_segment = MIB;

/* One large write makes one large folio, which every later small write then has to walk. */
static const size_t zero_piece = 16 * KIB;

void journal_init(struct journal *journal, const struct directory *folder)
{
	*journal = (struct journal){ .folder = folder, .file = -1, .next_size = least_segment };
}

/* Cuts off what failed or was torn, so that it cannot come back after a crash. */
static int cut_tail(struct journal *journal)
{
	struct disk *disk = journal->folder->disk;
	int result = disk->truncate(disk, journal->file, journal->end);

	journal->size = journal->end;
	if (result == 0)
		result = disk->sync_file(disk, journal->file);
	journal->torn = result != 0;
	return result;
}

static void close_segment(struct journal *journal)
{
	if (journal->file >= 0)
		journal->folder->disk->close(journal->folder->disk, journal->file);
	journal->file = -1;
	journal->trace = (struct journal_trace){ 0 };
}

void journal_restart(struct journal *journal)
{
	close_segment(journal);
	journal->is_lost = journal->torn = false;
}

void journal_deinit(struct journal *journal)
{
	if (journal->file >= 0 && journal->torn)
		cut_tail(journal);
	close_segment(journal);
	buffer_deinit(&journal->frame);
}

struct filename segment_name(const struct directory *folder, uint64_t first)
{
	return folder_file(folder, STATE_FOLDER "/journal-%020" PRIu64, first);
}

static bool write_empty_segment(struct journal *journal, uint64_t size, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	randombytes_buf(&journal->marker, sizeof(journal->marker));
	journal->marker |= 1;
	segment_begin(&bytes, journal->marker);
	buffer_reserve(&bytes, size - bytes.size);
	memset(bytes.data + bytes.size, 0, size - bytes.size);
	journal->trace.checksum = load_u64(bytes.data + SEGMENT_HEADER_BYTES - 8);
	journal->trace.offset = SEGMENT_HEADER_BYTES - 8;
	journal->end = bytes.size;
	journal->size = bytes.size = size;
	return file_write(
		journal->folder->disk, segment_name(journal->folder, journal->first).text,
		buffer_span(&bytes),
		(struct file_options){ .piece_bytes = zero_piece, .temporary = ".journal.tmp" },
		error);
}

bool journal_open_segment(struct journal *journal, uint64_t first, struct error *error)
{
	struct disk *disk = journal->folder->disk;
	struct filename name = segment_name(journal->folder, first);
	struct file_info info;
	int file = disk->open(disk, name.text, OPEN_WRITE);
	int result = file < 0 ? file : disk->describe_open(disk, file, &info);

	if (result < 0) {
		if (file >= 0)
			disk->close(disk, file);
		return disk_did(result, "open", name.text, error);
	}
	journal->file = file;
	journal->first = journal->trace.segment = first;
	journal->trace.device = info.device;
	journal->trace.inode = info.inode;
	return true;
}

/* Once a new segment may exist, nothing more may go into the old one. */
static bool start_segment(struct journal *journal, uint64_t first, const struct limits *limits,
			  struct error *error)
{
	uint64_t size = journal->next_size;

	close_segment(journal);
	journal->first = first;
	journal->next_size = size < most_segment ? size * 2 : size;
	size = size < limits->log_bytes / 4 ? size : limits->log_bytes / 4;
	return (write_empty_segment(journal, size, error) ||
		write_empty_segment(journal, SEGMENT_HEADER_BYTES, error)) &&
	       journal_open_segment(journal, first, error);
}

static bool failed(const struct journal *journal, int result, struct error *error)
{
	return !disk_did(result, "write", segment_name(journal->folder, journal->first).text,
			 error);
}

/* An older copy that was written over the file has the same inode, and lacks the last frame. */
static bool segment_is_lost(const struct directory *folder, struct journal_trace trace, int file)
{
	struct disk *disk = folder->disk;
	struct file_info info;
	char checksum[8] = { 0 };
	int result = disk->identify(disk, segment_name(folder, trace.segment).text, &info);

	if (result < 0)
		return result == -ENOENT || result == -ENOTDIR;
	return info.device != trace.device || info.inode != trace.inode ||
	       (file >= 0 &&
		disk->read(disk, file, checksum, sizeof(checksum), trace.offset) >= 0 &&
		load_u64(checksum) != trace.checksum);
}

bool journal_trace_is_lost(const struct directory *folder, struct journal_trace trace)
{
	struct disk *disk = folder->disk;

	if (!trace.segment)
		return false;

	int file = disk->open(disk, segment_name(folder, trace.segment).text, OPEN_READ);
	bool lost = segment_is_lost(folder, trace, file);

	if (file >= 0)
		disk->close(disk, file);
	return lost;
}

static bool is_in_place(struct journal *journal, struct error *error)
{
	if (journal->file >= 0 && segment_is_lost(journal->folder, journal->trace, journal->file))
		journal->is_lost = true;
	return !journal->is_lost ||
	       error_set(error, STATUS_DISK_ERROR, "the journal in state/ was deleted or replaced");
}

size_t journal_append(struct journal *journal, struct transaction *const *transactions,
		      size_t count, uint64_t previous, const struct limits *limits,
		      struct error *error)
{
	struct disk *disk = journal->folder->disk;
	struct buffer *frame = &journal->frame;

	if (journal->torn && failed(journal, cut_tail(journal), error))
		return 0;
	frame_begin(frame, previous);
	for (size_t i = 0; i < count; i++)
		encode_transaction(frame, transactions[i], journal->folder->keyring);

	size_t size = frame->size;
	bool full = journal->end + size > journal->size && previous >= journal->first;

	if ((journal->file < 0 || full || journal->is_lost) &&
	    !(is_in_place(journal, error) && start_segment(journal, previous + 1, limits, error)))
		return 0;
	frame_end(frame, journal->marker);

	int result = disk->write(disk, journal->file, buffer_span(frame), journal->end);

	if (result == 0)
		result = disk->sync_data(disk, journal->file);

	uint64_t checksum = load_u64(frame->data + FRAME_CHECKSUM_AT);

	if (frame->capacity > least_segment)
		buffer_deinit(frame);
	/* Asked after the sync, so that no moment is left in which the file could go unnoticed. */
	if (failed(journal, result, error) || !is_in_place(journal, error)) {
		cut_tail(journal);
		return 0;
	}
	journal->trace.offset = journal->end + FRAME_CHECKSUM_AT;
	journal->trace.checksum = checksum;
	journal->end += size;
	return size;
}

static void list_segment(const struct directory *folder, const char *name,
			 struct segments *segments)
{
	struct disk *disk = folder->disk;
	struct file_info info = { 0 };
	uint64_t first = 0;

	if (!take_word(&name, "journal-") || !take_digits(&name, 20, &first) || *name || !first)
		return;
	disk->describe(disk, segment_name(folder, first).text, &info);
	segments->items = memory_extend(segments->items, segments->count, sizeof(struct segment));
	segments->items[segments->count++] = (struct segment){ first, info.size, info.modified_ns };
}

static int compare_segments(const void *a, const void *b)
{
	const struct segment *one = a, *other = b;

	return (one->first > other->first) - (one->first < other->first);
}

bool segments_list(const struct directory *folder, struct segments *segments, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer names = { 0 };
	struct filename path = folder_file(folder, STATE_FOLDER);
	int result = folder_list(folder->disk, path.text, &names);

	EACH_NAME (name, &names)
		list_segment(folder, name, segments);
	if (segments->count > 1)
		qsort(segments->items, segments->count, sizeof(struct segment), compare_segments);
	return disk_did(result == -ENOENT ? 0 : result, "list", path.text, error);
}

void segments_deinit(struct segments *segments)
{
	free(segments->items);
}

size_t segments_find(const struct segments *segments, uint64_t since)
{
	size_t index = 0;

	while (index + 1 < segments->count && segments->items[index + 1].first <= since + 1)
		index++;
	return index;
}

uint64_t journal_recent_start(const struct directory *folder, uint64_t bytes)
{
	CLEANUP(segments_deinit) struct segments segments = { 0 };
	struct error error;
	uint64_t total = 0;

	segments_list(folder, &segments, &error);
	for (size_t i = segments.count; i-- > 1;)
		if ((total += segments.items[i].size) > bytes)
			return segments.items[i].first - 1;
	return 0;
}

/* By size alone, one large transaction would push out all before it, and soon itself. */
static bool log_keeps(const struct directory *folder, const struct segment *segment,
		      uint64_t later_transactions, uint64_t total, const struct limits *limits)
{
	uint64_t now_s = folder->disk->now(folder->disk) / 1000000;

	return total <= limits->log_bytes ||
	       (total <= limits->log_most_bytes &&
		(later_transactions < limits->log_transactions ||
		 segment->modified_ns / 1000000000 + limits->log_seconds > now_s));
}

uint64_t journal_prune(const struct directory *folder, uint64_t number, const struct limits *limits)
{
	CLEANUP(segments_deinit) struct segments segments = { 0 };
	struct error error;
	uint64_t total = 0;
	size_t oldest = 0;

	if (!segments_list(folder, &segments, &error) || segments.count == 0)
		return 0;
	for (size_t i = 0; i < segments.count; i++)
		total += segments.items[i].size;
	for (size_t needed = segments_find(&segments, number); oldest < needed; oldest++) {
		const struct segment *segment = &segments.items[oldest];
		struct filename name = segment_name(folder, segment->first);

		if (log_keeps(folder, segment, number + 1 - segment[1].first, total, limits) ||
		    folder->disk->remove(folder->disk, name.text) < 0)
			break;
		total -= segments.items[oldest].size;
	}
	return segments.items[oldest].first - 1;
}
