/* Lists, reads, writes and prunes the versions in History/ and state/bases/. */
#include "daemon/store/history/history.h"

#include "daemon/base/memory.h"
#include "daemon/store/disk/files.h"
#include "daemon/xml/document.h"

#include "daemon/store/history/unlabelled.h"
#include <errno.h>
#include <inttypes.h>

static const uint64_t day_ns = UINT64_C(86400) * 1000000000;
static const size_t most_bases = 2000;

bool major_is_older(uint64_t major, uint64_t than)
{
	return major < than ? than - major < MAJOR_MOST / 2 : major - than > MAJOR_MOST / 2;
}

struct filename version_name(const struct directory *folder, const char *where, const char *kind,
			     struct version version)
{
	return folder_file(folder, "%s/%s_%010" PRIu64 "_%010" PRIu64 ".xml", where, kind,
			   version.major, version.minor);
}

static void list_version(const struct directory *folder, const char *where, const char *kind,
			 const char *name, struct versions *versions)
{
	struct disk *disk = folder->disk;
	uint64_t now_ns = disk->now(disk) * 1000;
	struct file_info info = { 0 };
	struct version version;

	if (!take_word(&name, kind) || !take_word(&name, "_") ||
	    !take_digits(&name, 10, &version.major) || !take_word(&name, "_") ||
	    !take_digits(&name, 10, &version.minor))
		return;

	bool is_difference =
		strcmp(name, DIFFERENCE_SUFFIX) == 0 && strcmp(where, BASES_FOLDER) == 0;

	if (!is_difference && strcmp(name, ".xml") != 0)
		return;

	struct filename path = is_difference ? base_difference_name(folder, version)
					     : version_name(folder, where, kind, version);

	disk->describe(disk, path.text, &info);
	versions->items = memory_extend(versions->items, versions->count, sizeof(*versions->items));

	/* Setting a stamp changes the inode, so a stamp that is later than that was set ahead. */
	uint64_t latest_ns = info.changed_ns < now_ns ? info.changed_ns : now_ns;

	versions->items[versions->count++] = (struct version_file){
		.version = version,
		.modified_ns = info.modified_ns,
		.size = info.size,
		.written_ns = info.modified_ns < latest_ns ? info.modified_ns : latest_ns,
		.is_difference = is_difference,
	};
}

/* Majors wrap round, so they count from half the circle before `middle`. */
static int compare_numbers(const void *a, const void *b, void *middle)
{
	const struct version_file *one = a, *other = b;
	uint64_t shift = MAJOR_MOST + MAJOR_MOST / 2 - *(const uint64_t *)middle;
	uint64_t first = (one->version.major + shift) % MAJOR_MOST;
	uint64_t second = (other->version.major + shift) % MAJOR_MOST;

	if (first != second)
		return first < second ? -1 : 1;
	return (one->version.minor > other->version.minor) -
	       (one->version.minor < other->version.minor);
}

static int compare_ages(const void *a, const void *b, void *middle)
{
	const struct version_file *one = a, *other = b;

	if (one->written_ns != other->written_ns)
		return one->written_ns < other->written_ns ? -1 : 1;
	return compare_numbers(a, b, middle);
}

/* A stamp in the future tells nothing, so that file counts as no newer than the next number. */
static void sort_by_age(struct versions *versions)
{
	struct version_file *items = versions->items;
	uint64_t middle = items[0].version.major;

	qsort_r(items, versions->count, sizeof(*items), compare_numbers, &middle);
	for (size_t i = versions->count - 1; i-- > 0;)
		if (items[i].written_ns != items[i].modified_ns &&
		    items[i].written_ns > items[i + 1].written_ns)
			items[i].written_ns = items[i + 1].written_ns;
	qsort_r(items, versions->count, sizeof(*items), compare_ages, &middle);
}

bool versions_list(const struct directory *folder, const char *where, const char *kind,
		   struct versions *versions, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer names = { 0 };
	struct filename path = folder_file(folder, "%s", where);
	int result = folder_list(folder->disk, path.text, &names);

	EACH_NAME (name, &names)
		list_version(folder, where, kind, name, versions);
	if (versions->count > 1)
		sort_by_age(versions);
	return result == -ENOENT || result == -ENOTDIR ||
	       disk_did(result, "list", path.text, error);
}

bool versions_list_all(const struct directory *folder, struct versions *versions,
		       struct error *error)
{
	return versions_list(folder, BASES_FOLDER, "MetaBase", versions, error) &&
	       versions_list(folder, HISTORY_FOLDER, "MetaBase", versions, error);
}

void versions_deinit(struct versions *versions)
{
	free(versions->items);
}

/* False if there is none of that major. */
static bool versions_latest(const struct versions *versions, uint64_t major, struct version *latest)
{
	bool found = false;

	for (size_t i = 0; i < versions->count; i++) {
		struct version each = versions->items[i].version;

		if (each.major == major && (!found || each.minor > latest->minor)) {
			*latest = each;
			found = true;
		}
	}
	return found;
}

bool version_find_latest(const struct directory *folder, uint64_t major, struct version *latest,
			 struct error *error)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };

	return versions_list_all(folder, &versions, error) &&
	       (versions_latest(&versions, major, latest) ||
		error_set(error, STATUS_VERSION_NOT_FOUND,
			  "the file is based on version %" PRIu64
			  ", which is not in the history, so there is nothing to compare it with",
			  major));
}

bool version_read(const struct directory *folder, struct version version, struct buffer *bytes,
		  struct error *error)
{
	struct filename name = version_name(folder, BASES_FOLDER, "MetaBase", version);
	int result = base_read(folder, version, bytes);

	if (result == -ENOENT) {
		name = version_name(folder, HISTORY_FOLDER, "MetaBase", version);
		result = file_read(folder->disk, name.text, widest_limits.file_bytes, bytes);
	}
	if (result == -ENOENT)
		return error_set(error, STATUS_VERSION_NOT_FOUND,
				 "there is no version %" PRIu64 ".%" PRIu64 " in the history",
				 version.major, version.minor);
	if (result == 0)
		unlabelled_mend(bytes);
	return disk_did(result, "read", name.text, error);
}

bool version_holds(const struct directory *folder, const struct version_file *file,
		   struct span bytes)
{
	CLEANUP(buffer_deinit) struct buffer held = { 0 };
	struct base_header header = { .size = file->size };
	struct error error;

	if (file->is_difference && !(base_read_header(folder, file->version, &header) &&
				     header.hash == content_hash(bytes)))
		return false;
	return header.size == bytes.size && version_read(folder, file->version, &held, &error) &&
	       span_equal(buffer_span(&held), bytes);
}

/* A schema file that a crash left alone takes its major too: no history file is overwritten. */
bool major_choose(const struct directory *folder, uint64_t current, uint64_t *major,
		  struct error *error)
{
	CLEANUP(versions_deinit) struct versions taken = { 0 };
	struct version latest;

	if (!versions_list_all(folder, &taken, error) ||
	    !versions_list(folder, HISTORY_FOLDER, "MBSchema", &taken, error))
		return false;
	*major = current;
	do
		*major = *major >= MAJOR_MOST ? 1 : *major + 1;
	while (versions_latest(&taken, *major, &latest));
	return true;
}

static bool write_unless_there(struct disk *disk, const char *path, struct span bytes,
			       struct error *error)
{
	struct file_info info;

	if (disk->describe(disk, path, &info) == 0) /* an earlier try may have failed at the sync */
		return file_sync_name(disk, path, error);
	return file_write(disk, path, bytes, (struct file_options){ .mode = RENAME_IF_FREE },
			  error);
}

/* The schema goes first, so that a metabase file always has its partner. */
bool pair_write(const struct directory *folder, struct version version, struct span metabase,
		struct span schema, struct error *error)
{
	struct disk *disk = folder->disk;
	struct filename partner = version_name(folder, HISTORY_FOLDER, "MBSchema", version);
	struct filename name = version_name(folder, HISTORY_FOLDER, "MetaBase", version);
	struct file_info info;

	if (folder_make(folder, HISTORY_FOLDER, error) &&
	    write_unless_there(disk, partner.text, schema, error) &&
	    write_unless_there(disk, name.text, metabase, error))
		return true;
	if (disk->describe(disk, name.text, &info) == -ENOENT)
		disk->remove(disk, partner.text);
	return false;
}

static bool is_spared(struct version version, const struct version spared[SPARED_VERSIONS])
{
	for (size_t i = 0; i < SPARED_VERSIONS; i++)
		if (version_equal(version, spared[i]))
			return true;
	return false;
}

static bool remove_version(const struct directory *folder, const char *where, const char *kind,
			   struct version version)
{
	return folder->disk->remove(folder->disk,
				    version_name(folder, where, kind, version).text) == 0;
}

void history_prune(const struct directory *folder, size_t most,
		   const struct version spared[SPARED_VERSIONS])
{
	CLEANUP(versions_deinit) struct versions pairs = { 0 };
	struct error error;

	if (!versions_list(folder, HISTORY_FOLDER, "MetaBase", &pairs, &error))
		return;
	for (size_t i = 0, left = pairs.count; i < pairs.count && left > most; i++) {
		struct version version = pairs.items[i].version;

		if (is_spared(version, spared) ||
		    !remove_version(folder, HISTORY_FOLDER, "MetaBase", version))
			continue;

		struct filename partner = version_name(folder, HISTORY_FOLDER, "MBSchema", version);

		/* Or a power cut could bring the metabase file back alone. */
		if (file_sync_name(folder->disk, partner.text, &error))
			folder->disk->remove(folder->disk, partner.text);
		left--;
	}
}

static bool remove_base(const struct directory *folder, const struct version_file *base)
{
	struct disk *disk = folder->disk;

	return base->is_difference
		       ? disk->remove(disk, base_difference_name(folder, base->version).text) == 0
		       : remove_version(folder, BASES_FOLDER, "MetaBase", base->version);
}

/* What is known of a base while the bases are pruned. */
struct base_use {
	struct model_file *model; /* or NULL */
	uint64_t bytes;		  /* that its removal frees, once the older ones are gone */
};

/* False if it cannot be told which models are needed. */
static bool find_models(const struct directory *folder, const struct versions *bases,
			struct models *models, struct base_use *uses)
{
	for (size_t i = 0; i < bases->count; i++) {
		struct base_header header = { 0 };

		if (bases->items[i].is_difference &&
		    !base_read_header(folder, bases->items[i].version, &header))
			return false;
		for (size_t j = 0; j < models->count; j++)
			if (models->items[j].hash == header.model)
				uses[i].model = &models->items[j];
	}
	return true;
}

/* A model counts with the newest base that needs it, unless a spared base does. */
static uint64_t count_bytes(const struct versions *bases,
			    const struct version spared[SPARED_VERSIONS], struct base_use *uses)
{
	uint64_t bytes = 0;

	for (size_t i = 0; i < bases->count; i++)
		if (uses[i].model && is_spared(bases->items[i].version, spared))
			uses[i].model->is_needed = true;
	for (size_t i = bases->count; i-- > 0;) {
		struct model_file *model = uses[i].model;

		if (is_spared(bases->items[i].version, spared))
			continue;
		uses[i].bytes =
			bases->items[i].size + (model && !model->is_needed ? model->size : 0);
		bytes += uses[i].bytes;
		if (model)
			model->is_needed = true;
	}
	return bytes;
}

static void remove_unused_models(const struct directory *folder, struct models *models,
				 const struct base_use *uses, size_t base_count)
{
	struct error error;

	for (size_t i = 0; i < models->count; i++)
		models->items[i].is_needed = false;
	for (size_t i = 0; i < base_count; i++)
		if (uses[i].model)
			uses[i].model->is_needed = true;
	/* Without the sync, a power cut could bring a difference back alone. */
	for (size_t i = 0; i < models->count; i++)
		if (!models->items[i].is_needed &&
		    file_sync_name(folder->disk, folder_file(folder, BASES_FOLDER "/").text,
				   &error))
			model_remove(folder, models->items[i].hash);
}

/* A base is kept for a day from when the next one took its place. */
void bases_prune(const struct directory *folder, uint64_t most_bytes, uint64_t kept_major,
		 const struct version spared[SPARED_VERSIONS])
{
	CLEANUP(versions_deinit) struct versions bases = { 0 };
	CLEANUP(models_deinit) struct models models = { 0 };
	uint64_t now_ns = folder->disk->now(folder->disk) * 1000;
	struct version kept = { 0 };
	struct error error;

	if (!versions_list(folder, BASES_FOLDER, "MetaBase", &bases, &error) || bases.count == 0)
		return;

	CLEANUP(memory_release) struct base_use *uses = memory_zeroed(bases.count * sizeof(*uses));

	models_list(folder, &models);

	bool uses_are_known = find_models(folder, &bases, &models, uses);
	uint64_t bytes = count_bytes(&bases, spared, uses);

	versions_latest(&bases, kept_major, &kept);
	for (size_t i = 0; i < bases.count; i++) {
		const struct version_file *base = &bases.items[i];
		bool expired = i + 1 < bases.count && base[1].written_ns + day_ns < now_ns;

		if (is_spared(base->version, spared) || version_equal(base->version, kept))
			continue;
		if ((!expired && bytes <= most_bytes && bases.count - i <= most_bases) ||
		    !remove_base(folder, base))
			break;
		bytes -= uses[i].bytes;
		uses[i].model = NULL;
	}
	if (uses_are_known)
		remove_unused_models(folder, &models, uses, bases.count);
}
