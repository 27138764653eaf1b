/*
 * Writes and reads bases. A model is a whole text that is named for its hash and never changes.
 * Each difference refers to one model and to no other base, so any base can be replaced or pruned
 * by itself, and reading one costs one pass.
 */
#include "daemon/store/history/base_file.h"

#include "daemon/base/limits.h"
#include "daemon/base/memory.h"
#include "daemon/store/history/difference.h"
#include "daemon/store/journal/framing.h"

#include <errno.h>
#include <inttypes.h>

static const struct format difference_format = { "MBDIFFER", 1 };

enum {
	HEADER_BYTES = 3 * sizeof(uint64_t),
	HASH_DIGITS = 20,
	MOST_DIFFERING_PART = 16, /* a text that differs by more than one part in this is a model */
};

static struct filename base_name(const struct directory *folder, struct version version,
				 const char *suffix)
{
	return folder_file(folder, BASES_FOLDER "/MetaBase_%010" PRIu64 "_%010" PRIu64 "%s",
			   version.major, version.minor, suffix);
}

struct filename base_difference_name(const struct directory *folder, struct version version)
{
	return base_name(folder, version, DIFFERENCE_SUFFIX);
}

static struct filename model_name(const struct directory *folder, uint64_t hash)
{
	return folder_file(folder, BASES_FOLDER "/model-%0*" PRIu64, HASH_DIGITS, hash);
}

static void list_model(const struct directory *folder, const char *name, struct models *models)
{
	struct disk *disk = folder->disk;
	struct file_info info;
	uint64_t hash = 0;

	if (!take_word(&name, "model-") || !take_digits(&name, HASH_DIGITS, &hash) || *name ||
	    disk->describe(disk, model_name(folder, hash).text, &info) < 0)
		return;
	models->items = memory_extend(models->items, models->count, sizeof(*models->items));
	models->items[models->count++] =
		(struct model_file){ hash, info.size, info.modified_ns, false };
}

void models_list(const struct directory *folder, struct models *models)
{
	CLEANUP(buffer_deinit) struct buffer names = { 0 };

	folder_list(folder->disk, folder_file(folder, BASES_FOLDER).text, &names);
	EACH_NAME (name, &names)
		list_model(folder, name, models);
}

void models_deinit(struct models *models)
{
	free(models->items);
}

void model_remove(const struct directory *folder, uint64_t hash)
{
	folder->disk->remove(folder->disk, model_name(folder, hash).text);
}

static void begin_difference(struct base_header header, struct buffer *out)
{
	const uint64_t numbers[] = { header.model, header.size, header.hash };
	char bytes[HEADER_BYTES];

	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		store_u64(bytes + i * sizeof(uint64_t), numbers[i]);
	out->size = 0;
	envelope_begin(out, difference_format);
	buffer_append(out, bytes, sizeof(bytes));
}

static struct base_header load_header(const char *bytes)
{
	return (struct base_header){ load_u64(bytes), load_u64(bytes + sizeof(uint64_t)),
				     load_u64(bytes + 2 * sizeof(uint64_t)) };
}

static int compare_newest_first(const void *a, const void *b)
{
	const struct model_file *one = a, *other = b;

	return (one->modified_ns < other->modified_ns) - (one->modified_ns > other->modified_ns);
}

/* Two are tried, since a stale buffer or a wrong clock may have put the right one second. */
static bool differ_from_a_model(const struct directory *folder, struct span bytes, uint64_t hash,
				struct buffer *out)
{
	CLEANUP(models_deinit) struct models models = { 0 };
	CLEANUP(buffer_deinit) struct buffer model = { 0 };

	models_list(folder, &models);
	if (models.count > 1)
		qsort(models.items, models.count, sizeof(*models.items), compare_newest_first);
	for (size_t i = 0; i < models.count && i < 2; i++) {
		struct base_header header = { models.items[i].hash, bytes.size, hash };

		begin_difference(header, out);
		if (file_read(folder->disk, model_name(folder, header.model).text,
			      widest_limits.file_bytes, &model) == 0 &&
		    content_hash(buffer_span(&model)) == header.model &&
		    difference_encode(buffer_span(&model), bytes, bytes.size / MOST_DIFFERING_PART,
				      out))
			return true;
	}
	return false;
}

static bool write_difference(const struct directory *folder, struct version version,
			     struct span bytes, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer out = { 0 };
	uint64_t hash = content_hash(bytes);

	if (!differ_from_a_model(folder, bytes, hash, &out)) {
		if (!file_write(folder->disk, model_name(folder, hash).text, bytes,
				(struct file_options){ 0 }, error))
			return false;
		begin_difference((struct base_header){ hash, bytes.size, hash }, &out);
		difference_encode_piece((struct difference_piece){ span_of(""), 0, bytes.size },
					&out);
	}
	envelope_end(&out);
	return file_write(folder->disk, base_difference_name(folder, version).text,
			  buffer_span(&out), (struct file_options){ 0 }, error);
}

bool base_write(const struct directory *folder, struct version version, struct span bytes,
		struct error *error)
{
	struct disk *disk = folder->disk;
	bool small = bytes.size < SMALL_FILE_BYTES;
	struct filename other = base_name(folder, version, small ? DIFFERENCE_SUFFIX : ".xml");
	struct file_info info;

	if (!folder_make(folder, BASES_FOLDER, error) ||
	    !(small ? file_write(disk, base_name(folder, version, ".xml").text, bytes,
				 (struct file_options){ 0 }, error)
		    : write_difference(folder, version, bytes, error)))
		return false;
	/* An earlier text of this version in the other form must not be read in place of this one.
	 */
	return disk->describe(disk, other.text, &info) == -ENOENT ||
	       (disk_did(disk->remove(disk, other.text), "remove", other.text, error) &&
		file_sync_name(disk, other.text, error));
}

static int append_range(struct disk *disk, int file, uint64_t offset, size_t size,
			struct buffer *bytes)
{
	buffer_reserve(bytes, size + 1);
	while (size > 0) {
		ssize_t got = disk->read(disk, file, bytes->data + bytes->size, size, offset);

		if (got <= 0)
			return got < 0 ? (int)got : -ENOENT;
		bytes->size += (size_t)got;
		offset += (size_t)got;
		size -= (size_t)got;
	}
	return 0;
}

static size_t least(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

static int join_pieces(struct disk *disk, int model, struct decoder *pieces, size_t size,
		       struct buffer *bytes)
{
	int result = 0;

	huge_pages_reserve(bytes, size + 1);
	while (result == 0 && bytes->size < size) {
		struct difference_piece piece = difference_decode_piece(pieces);

		if (pieces->failed)
			return -ENOENT;
		buffer_append(bytes, piece.own.data, least(piece.own.size, size - bytes->size));
		result = append_range(disk, model, piece.offset,
				      least(piece.size, size - bytes->size), bytes);
	}
	return result;
}

static int read_difference(const struct directory *folder, struct version version, size_t most,
			   struct buffer *bytes)
{
	CLEANUP(buffer_deinit) struct buffer file = { 0 };
	struct disk *disk = folder->disk;
	struct decoder content;
	int result = file_read(disk, base_difference_name(folder, version).text,
			       widest_limits.file_bytes, &file);

	bytes->size = 0;
	if (result < 0)
		return result;

	enum envelope envelope = envelope_open(buffer_span(&file), difference_format, &content);

	if (envelope != ENVELOPE_WHOLE || content.rest.size < HEADER_BYTES)
		return envelope == ENVELOPE_NEWER ? -ENOTSUP : -ENOENT;

	struct base_header header = load_header(content.rest.data);
	int model = disk->open(disk, model_name(folder, header.model).text, OPEN_READ);

	if (model < 0)
		return model;
	content.rest.data += HEADER_BYTES;
	content.rest.size -= HEADER_BYTES;
	result = join_pieces(disk, model, &content, least(header.size, most), bytes);
	disk->close(disk, model);
	if (result == 0 && header.size <= most && content_hash(buffer_span(bytes)) != header.hash)
		return -ENOENT;
	return result;
}

int base_read(const struct directory *folder, struct version version, struct buffer *bytes)
{
	size_t most = widest_limits.file_bytes;
	int result = file_read(folder->disk, base_name(folder, version, ".xml").text, most, bytes);

	return result == -ENOENT ? read_difference(folder, version, most, bytes) : result;
}

bool base_read_start(const struct directory *folder, struct version version, size_t most,
		     struct buffer *bytes)
{
	return read_difference(folder, version, most, bytes) == 0;
}

bool base_read_header(const struct directory *folder, struct version version,
		      struct base_header *header)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct disk *disk = folder->disk;
	int file = disk->open(disk, base_difference_name(folder, version).text, OPEN_READ);

	if (file < 0)
		return false;

	int result = append_range(disk, file, ENVELOPE_BYTES, HEADER_BYTES, &bytes);

	disk->close(disk, file);
	/* One that is cut short needs no model. */
	*header = result == 0 ? load_header(bytes.data) : (struct base_header){ 0 };
	return result == 0 || result == -ENOENT;
}

int base_find(const struct directory *folder, struct version version)
{
	struct disk *disk = folder->disk;
	struct file_info info;
	int result = disk->describe(disk, base_name(folder, version, ".xml").text, &info);

	return result == -ENOENT
		       ? disk->describe(disk, base_difference_name(folder, version).text, &info)
		       : result;
}

int base_remove(const struct directory *folder, struct version version)
{
	struct disk *disk = folder->disk;
	int result = disk->remove(disk, base_name(folder, version, ".xml").text);

	return result == -ENOENT ? disk->remove(disk, base_difference_name(folder, version).text)
				 : result;
}
