/* Encodes and decodes the file state, the checkpoint and the guards. */
#include "daemon/store/state_file.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/model/secret/known_secrets.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/journal/codec.h"
#include "daemon/store/journal/framing.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

struct state_file {
	const char *name;
	struct format format;
};

static const struct state_file stored_file_state = { "ledger", { "MBLEDGER", 3 } };
static const struct state_file checkpoint_file = { "checkpoint", { "MBCHECKP", 3 } };
static const struct state_file guard_file = { "guards", { "MBGUARDS", 1 } };

/* The numbers of the ledger, in their stored order. New ones go at the end. */
// clang-format off
#define EACH_NUMBER(DO) \
	DO(metabase.hash) DO(metabase.size) DO(metabase.state) DO(metabase.prepared_hash) \
	DO(schema.hash) DO(schema.size) DO(schema.state) DO(schema.prepared_hash) \
	DO(saved.major) DO(saved.minor) DO(saved_number) DO(based.major) DO(based.minor) \
	DO(schema_number) DO(unnumbered_major) DO(clear_secrets) DO(edit_serial) DO(stopped) \
	DO(handle_floor) DO(stamp) DO(foreign_number) DO(mixed_majors) DO(schema_behind) \
	DO(lacks_definitions) DO(reached_number) DO(newest_segment) DO(damage_found) \
	for (size_t i = 0; i < MOST_WAITING_PARTS; i++) { \
		DO(waiting_parts[i].error_file) DO(waiting_parts[i].major) \
	} \
	DO(edit_number) DO(dropped_version.major) DO(dropped_version.minor) \
	for (size_t i = 0; i < MOST_SENT_EDITS; i++) { \
		DO(sent_edits[i].mark) DO(sent_edits[i].major) DO(sent_edits[i].change_number) \
	} \
	DO(held_number)
// clang-format on

#define STORE(field) numbers[count++] = files->field;
#define LOAD(field) files->field = (__typeof__(files->field))next_number(content, &count);

enum {
	VERSION_1_NUMBERS = 19, /* it has these, and nothing else */
};

static enum loaded load(const struct directory *folder, const struct state_file *file,
			struct buffer *bytes, struct decoder *content, struct error *error)
{
	struct filename path = folder_file(folder, STATE_FOLDER "/%s", file->name);
	int result = file_read(folder->disk, path.text, UINT64_MAX, bytes);

	if (result == -ENOENT)
		return LOADED_MISSING;
	if (!disk_did(result, "read", path.text, error))
		return LOAD_FAILED;

	enum envelope envelope = envelope_open(buffer_span(bytes), file->format, content);

	if (envelope == ENVELOPE_NEWER) {
		envelope_refuse_newer(path.text, error);
		return LOAD_FAILED;
	}
	return envelope == ENVELOPE_WHOLE ? LOADED : LOADED_DAMAGED;
}

static bool save(const struct directory *folder, const struct state_file *file,
		 struct buffer *bytes, struct error *error)
{
	envelope_end(bytes);
	return file_write(folder->disk, folder_file(folder, STATE_FOLDER "/%s", file->name).text,
			  buffer_span(bytes), (struct file_options){ 0 }, error);
}

static void decode_notice(struct decoder *content, struct notice *notice)
{
	uint64_t kind = decode_number(content);

	notice->kind = kind < NOTICE_KINDS ? (enum notice_kind)kind : NOTICE_PARTIAL;
	notice->error_file = decode_number(content);
	notice->change_number = decode_number(content);

	struct span values = decode_bytes(content);

	snprintf(notice->values, sizeof(notice->values), "%.*s", (int)values.size, values.data);
}

/* A number that an earlier version lacks reads as 0. */
static uint64_t next_number(struct decoder *content, uint64_t *left)
{
	if (*left == 0)
		return 0;
	--*left;
	return decode_number(content);
}

static void decode_file_state(struct decoder *content, uint64_t version, struct file_state *files)
{
	uint64_t count = version == 1 ? VERSION_1_NUMBERS : decode_number(content);

	EACH_NUMBER(LOAD);
	files->is_from_release_1 = version < 3;
	if (version == 1)
		return;
	for (size_t i = 0; i < (version == 2 ? ABOUT_DROPPED_WRITES : NOTICE_SUBJECTS); i++)
		decode_notice(content, &files->notices[i]);
	count = decode_number(content);
	while (files->accepted_count < count && files->accepted_count < MOST_ACCEPTED_FILES) {
		struct file_numbers *file = &files->accepted[files->accepted_count++];

		file->major = decode_number(content);
		file->change_number = decode_number(content);
	}
}

enum loaded file_state_read(const struct directory *folder, struct file_state *files,
			    struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct decoder content = { 0 };
	enum loaded loaded = load(folder, &stored_file_state, &bytes, &content, error);

	*files = (struct file_state){ 0 };
	if (loaded == LOADED)
		decode_file_state(&content, envelope_version(buffer_span(&bytes)), files);
	return loaded;
}

bool file_state_write(const struct directory *folder, const struct file_state *files,
		      struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	uint64_t numbers[sizeof(*files) / sizeof(uint64_t)];
	size_t count = 0;

	EACH_NUMBER(STORE);
	envelope_begin(&bytes, stored_file_state.format);
	encode_number(&bytes, count);
	for (size_t i = 0; i < count; i++)
		encode_number(&bytes, numbers[i]);
	for (size_t i = 0; i < NOTICE_SUBJECTS; i++) {
		encode_number(&bytes, files->notices[i].kind);
		encode_number(&bytes, files->notices[i].error_file);
		encode_number(&bytes, files->notices[i].change_number);
		encode_bytes(&bytes, span_of(files->notices[i].values));
	}
	encode_number(&bytes, files->accepted_count);
	for (size_t i = 0; i < files->accepted_count; i++) {
		encode_number(&bytes, files->accepted[i].major);
		encode_number(&bytes, files->accepted[i].change_number);
	}
	return save(folder, &stored_file_state, &bytes, error);
}

enum loaded checkpoint_read(const struct directory *folder, struct checkpoint *checkpoint,
			    struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct decoder content = { 0 };
	struct snapshot *snapshot = &checkpoint->snapshot;
	enum loaded loaded = load(folder, &checkpoint_file, &bytes, &content, error);

	*checkpoint = (struct checkpoint){ 0 };
	if (loaded != LOADED)
		return loaded;

	CLEANUP(heap_growth_end) struct huge_pages growth = heap_growth_begin(bytes.size);

	content.keyring = folder->keyring;
	snapshot->number = decode_number(&content);
	snapshot->file_number = decode_number(&content);
	snapshot->schema_number = decode_number(&content);
	checkpoint->feed_floor = decode_number(&content);
	checkpoint->is_base = decode_number(&content);
	checkpoint->base.major = decode_number(&content);
	checkpoint->base.minor = decode_number(&content);
	snapshot->schema = decode_schema(&content);
	snapshot->tree = decode_tree(&content);
	if (envelope_version(buffer_span(&bytes)) < 3 && snapshot->tree) {
		known_secrets_add_tree(&snapshot->known_secrets, snapshot->tree);
	} else {
		snapshot->known_secrets = decode_optional_tree(&content);
		snapshot->kinship.places = decode_optional_tree(&content);
		snapshot->kinship.families = decode_optional_tree(&content);
		snapshot->applied = decode_optional_tree(&content);
		snapshot->stored = decode_stored_list(&content);
	}
	snapshot->shares = decode_shares(&content);
	checkpoint->has_name_clashes = content.has_name_clashes;
	if (snapshot->schema && !content.failed)
		return LOADED;
	snapshot_deinit(snapshot);
	return LOADED_DAMAGED;
}

bool checkpoint_write(const struct directory *folder, const struct checkpoint *checkpoint,
		      struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	const struct snapshot *snapshot = &checkpoint->snapshot;

	envelope_begin(&bytes, checkpoint_file.format);
	encode_number(&bytes, snapshot->number);
	encode_number(&bytes, snapshot->file_number);
	encode_number(&bytes, snapshot->schema_number);
	encode_number(&bytes, checkpoint->feed_floor);
	encode_number(&bytes, checkpoint->is_base);
	encode_number(&bytes, checkpoint->base.major);
	encode_number(&bytes, checkpoint->base.minor);
	encode_schema(&bytes, snapshot->schema);
	encode_tree(&bytes, snapshot->tree, folder->keyring);
	encode_optional_tree(&bytes, snapshot->known_secrets, folder->keyring);
	encode_optional_tree(&bytes, snapshot->kinship.places, folder->keyring);
	encode_optional_tree(&bytes, snapshot->kinship.families, folder->keyring);
	encode_optional_tree(&bytes, snapshot->applied, folder->keyring);
	encode_stored_list(&bytes, snapshot->stored, folder->keyring);
	encode_shares(&bytes, snapshot->shares, folder->keyring);
	return save(folder, &checkpoint_file, &bytes, error);
}

static struct guard_record decode_guard(struct decoder *content, uint64_t id)
{
	struct guard_record record = { .id = id, .is_away = true };
	struct span name = decode_bytes(content);

	record.name = name.size ? memory_string(name) : NULL;
	record.path = memory_string(decode_bytes(content));
	record.key = memory_string(decode_bytes(content));
	record.is_node_only = decode_number(content);
	record.timeout_ms = decode_number(content);
	record.author.uid = (uint32_t)decode_number(content);
	record.author.pid = (uint32_t)decode_number(content);
	name = decode_bytes(content);
	snprintf(record.author.user, NAME_BYTES, "%.*s", QUOTE(name));
	name = decode_bytes(content);
	snprintf(record.author.program, NAME_BYTES, "%.*s", QUOTE(name));
	content->failed |= *record.path != '/' || *record.key != '/' ||
			   path_depth(record.key) > PATH_MOST_DEPTH ||
			   !path_below(record.path, record.key);
	return record;
}

enum loaded guard_file_read(const struct directory *folder, struct guard_list **guards,
			    struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct decoder content = { 0 };
	enum loaded loaded = load(folder, &guard_file, &bytes, &content, error);

	*guards = NULL;
	if (loaded != LOADED)
		return loaded;
	for (uint64_t id = 1; content.rest.size > 0 && !content.failed; id++)
		guard_list_add(guards, decode_guard(&content, id));
	if (!content.failed)
		return LOADED;
	guard_list_release(guards);
	return LOADED_DAMAGED;
}

bool guard_file_write(const struct directory *folder, const struct guard_list *guards,
		      struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	envelope_begin(&bytes, guard_file.format);
	EACH_GUARD_RECORD (record, guards) {
		encode_bytes(&bytes, span_of(record->name ? record->name : ""));
		encode_bytes(&bytes, span_of(record->path));
		encode_bytes(&bytes, span_of(record->key));
		encode_number(&bytes, record->is_node_only);
		encode_number(&bytes, record->timeout_ms);
		encode_number(&bytes, record->author.uid);
		encode_number(&bytes, record->author.pid);
		encode_bytes(&bytes, span_of(record->author.user));
		encode_bytes(&bytes, span_of(record->author.program));
	}
	return save(folder, &guard_file, &bytes, error);
}

bool state_file_set_aside(const struct directory *folder, const char *name, const char *consequence,
			  struct error *error)
{
	struct disk *disk = folder->disk;
	struct filename path = folder_file(folder, STATE_FOLDER "/%s", name);
	struct filename aside = folder_file(folder, STATE_FOLDER "/%s-%" PRIu64 ".damaged", name,
					    disk->now(disk) / 1000000);

	log_file_event(EVENT_STATE_DAMAGED, path.text, "is damaged, and is kept as %s; %s",
		       aside.text, consequence);
	return disk_did(disk->rename(disk, path.text, aside.text, RENAME_OVER), "rename", path.text,
			error);
}

/* No copy can have the same ctime, whatever else it preserves. */
uint64_t state_file_identity(const struct directory *folder, const char *name)
{
	struct disk *disk = folder->disk;
	struct file_info info;
	int result =
		disk->describe(disk, folder_file(folder, STATE_FOLDER "/%s", name).text, &info);

	if (result < 0)
		return result == -ENOENT || result == -ENOTDIR ? 0 : IDENTITY_UNKNOWN;

	uint64_t numbers[] = { info.inode, info.changed_ns };

	return content_hash((struct span){ (const char *)numbers, sizeof(numbers) });
}
