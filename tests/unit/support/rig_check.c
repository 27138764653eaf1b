/* The promises that must hold after any fault. */
#include "daemon/model/schema/scope.h"
#include "daemon/share/record.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/history/history.h"
#include "daemon/xml/schema/schema_file.h"
#include "tests/unit/support/rig.h"

#include <stdio.h>
#include <stdlib.h>

bool rig_expect(struct rig *rig, bool kept, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	if (!kept && !*rig->broken)
		vsnprintf(rig->broken, sizeof(rig->broken), format, arguments);
	va_end(arguments);
	return kept;
}

size_t rig_count_files(const struct rig *rig, const char *prefix)
{
	size_t index = 0, count = 0;

	while (sim_next_path(&rig->sim, prefix, &index))
		count++;
	return count;
}

static bool files_mention(const struct rig *rig, const char *prefix, const char *text)
{
	size_t index = 0;

	for (const char *path; (path = sim_next_path(&rig->sim, prefix, &index));) {
		struct span bytes = sim_content(&rig->sim, path);

		if (memmem(bytes.data, bytes.size, text, strlen(text)))
			return true;
	}
	return false;
}

static const struct value *value_at(const struct rig *rig, const char *path, uint32_t id)
{
	const struct key *key = tree_find(rig->now.tree, path);

	return key ? key_property(key, id) : NULL;
}

static uint32_t count_at(const struct rig *rig, const char *path)
{
	const struct value *value = value_at(rig, path, ID_COUNT);

	return value ? value_dword(value) : 0;
}

static void check_scope(struct rig *rig, uint32_t count)
{
	const struct key *scope = tree_find(rig->now.tree, RIG_SCOPE);
	const struct value *value = key_scoped_value(scope, span_of("count"));
	struct property property;

	rig_expect(rig,
		   !rig->promised.has_scope || count == 0 ||
			   (value && scope_property(scope, value->id, &property) &&
			    strtoul(value->data, NULL, 10) == count &&
			    strtoul(property.maximum_text, NULL, 10) == count),
		   "a scope's value and definition are those of write %u", count);
}

static void check_share(struct rig *rig, uint32_t count)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	const struct share *share = shares_find(rig->now.shares, span_of("a"));

	if (!rig->promised.has_share ||
	    !rig_expect(rig, !share == (count == 0), "a share comes with its values") || !share)
		return;
	rig_expect(rig, share->position.sequence == count,
		   "the share's position is that of write %u", count);
	rig_expect(rig, !share->is_stale || rig->promised.disk_failed, "the position is trusted");
	rig_expect(rig, share_keys_open(&keys, share, &rig->store.keyring, &rig->error),
		   "the share's key opens");
	for (size_t i = 0; i < rig->promised.edit_count; i++) {
		CLEANUP(buffer_deinit) struct buffer path = { 0 };

		buffer_printf(&path, RIG_SHARE "%s", rig_edit_path(i).text);
		rig_expect(rig,
			   tree_find(rig->now.tree, path.data) ||
				   (rig->store.status.files.notices[ABOUT_METABASE].kind !=
					    NOTICE_NONE &&
				    (files_mention(rig, RIG_METABASE, path.data) ||
				     files_mention(rig, RIG_ERROR_FILES, path.data))),
			   "the shared part of edit %zu is applied, or kept and reported", i);
	}
}

static void check_draft(struct rig *rig, uint32_t count)
{
	const struct stored_item *item = stored_list_find(rig->now.stored, count);

	if (!rig->promised.has_drafts ||
	    !rig_expect(rig, count == 0 ? !rig->now.stored : item && rig->now.stored->count == 1,
			"the draft of write %u is there, and no other", count) ||
	    !item)
		return;

	CLEANUP(value_release)
	struct value *secret =
		secret_open(&rig->store.keyring, item->change->changes.items[0].after, &rig->error);

	rig_expect(rig, secret && strcmp(secret->data, "drafted") == 0, "the draft's secret opens");
	rig_expect(rig, !value_at(rig, "/LM", ID_SECRET), "the draft is not committed");
}

static void check_trial(struct rig *rig)
{
	const struct promises *promised = &rig->promised;
	bool is_open = trials_at(rig->now.stored, RIG_TRIED), is_there = count_at(rig, RIG_TRIED);

	if (is_open) {
		rig_expect(rig, is_there && !promised->is_confirmed, "the trial has its value");
		rig_expect(rig, !promised->is_trial_due, "an overdue trial is undone by the start");
		rig_expect(rig,
			   stored_deadline(rig->now.stored->items) <=
				   rig->sim.clock + RIG_TRIAL_SECONDS * UINT64_C(1000000),
			   "the trial has no more than its duration left");
	} else if (is_there) {
		rig_expect(rig, promised->may_be_confirmed, "a tried value has its undo");
	} else {
		rig_expect(rig,
			   !promised->is_confirmed &&
				   (!promised->has_trial || promised->is_trial_due),
			   "a trial lasts until its deadline, and a confirmed one for good");
	}
}

static void check_dropped_write(struct rig *rig, uint32_t count)
{
	const struct file_state *files = &rig->store.status.files;
	struct filename kept = version_name(&rig->store.folder, HISTORY_FOLDER, "MetaBase",
					    files->dropped_version);
	char text[32];

	if (!rig->promised.dropped || (count > 0 && rig->promised.disk_failed))
		return;
	snprintf(text, sizeof(text), "\"%u\"", rig->promised.dropped);
	rig_expect(rig, strstr(files->notices[ABOUT_DROPPED_WRITES].values, "/LM/a"),
		   "a notice names the write that a start dropped");
	rig_expect(rig,
		   files_mention(rig, kept.text, "/LM/a") && files_mention(rig, kept.text, text),
		   "the history keeps that write");
}

static void check_writes(struct rig *rig)
{
	struct promises *promised = &rig->promised;
	uint32_t count = count_at(rig, "/LM/a");
	const struct value *sealed = value_at(rig, "/LM/a", ID_SECRET);
	CLEANUP(value_release)
	struct value *secret =
		sealed ? secret_open(&rig->store.keyring, sealed, &rig->error) : NULL;

	rig_expect(rig, count == count_at(rig, "/LM/b"), "a transaction is whole or absent");
	rig_expect(rig, count == promised->written || count == promised->in_doubt,
		   "write %u is the last, and not %u", promised->written, count);
	check_dropped_write(rig, count);
	check_scope(rig, count);
	check_share(rig, count);
	check_draft(rig, count);
	rig_expect(rig, count == 0 || secret, "the secret opens");
	rig_expect(rig, rig->now.number >= promised->number, "no change number is used again");
	for (uint32_t i = 0; i < 32; i++)
		rig_expect(rig,
			   !(promised->defined >> i & 1) ||
				   schema_property(rig->now.schema, ID_DEFINED + i),
			   "definition %u is there", i);
	/* Readers have seen it now. */
	promised->written = count;
	if (!rig->journal.torn)
		promised->in_doubt = count;
	promised->number = rig->now.number;
}

static void check_edits(struct rig *rig)
{
	const struct promises *promised = &rig->promised;
	char name[32];

	for (size_t i = 0; i < promised->edit_count; i++) {
		struct filename path = rig_edit_path(i);
		uint32_t count = count_at(rig, path.text);

		if (promised->edits[i].maybe_taken_back)
			continue;
		if (promised->edits[i].overwritten)
			rig_expect(rig, count == OVERWRITTEN, "the write after edit %zu stands", i);
		else if (promised->edits[i].must_apply)
			rig_expect(rig,
				   count == 1 || (count && promised->edits[i].maybe_overwritten),
				   "edit %zu is applied", i);
		else
			rig_expect(rig,
				   count || files_mention(rig, RIG_METABASE, path.text) ||
					   files_mention(rig, RIG_ERROR_FILES, path.text),
				   "edit %zu is kept", i);
	}
	for (uint32_t i = 0; i < promised->schema_edits; i++) {
		snprintf(name, sizeof(name), "ByHand%02u", i);
		rig_expect(rig,
			   schema_property(rig->now.schema, ID_BY_HAND + i) ||
				   files_mention(rig, RIG_ERROR_FILES, name),
			   "schema edit %u is applied or kept", i);
	}
}

/* It then comes back, so that the edits which waited for it are due. */
static void check_guard(struct rig *rig)
{
	const struct guard_list *guards = rig->store.guards;

	rig_expect(rig, guards || !rig->promised.has_guard, "the guard is remembered");
	rig_expect(rig, !guards || rig->promised.may_have_guard, "the guard is forgotten");
	if (guards || rig->store.status.has_stopped_edits)
		rig_run(rig, guards ? "ql" : "l");
}

static void check_pair(struct rig *rig, const char *path, const char *version)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };
	struct xml_context xml = { rig->now.schema, &rig->limits, .keyring = &rig->store.keyring,
				   NULL };
	struct span partner = sim_content(
		&rig->sim, folder_file(&rig->store.folder, "History/MBSchema_%s", version).text);
	CLEANUP(schema_release)
	struct schema *schema =
		partner.data ? schema_file_read(partner, &rig->limits, NULL, &problems) : NULL;

	rig_expect(rig, schema, "%s has a partner that parses", path);
	rig_expect(rig, document_read(sim_content(&rig->sim, path), &xml, 0, &document, &problems),
		   "%s parses", path);
}

static void check_version(struct rig *rig, const char *where)
{
	const struct directory *folder = &rig->store.folder;
	struct filename least = version_name(folder, where, "MetaBase", rig->promised.version);
	struct filename prefix = folder_file(folder, "%s/MetaBase_", where);
	bool found = rig->promised.version.major == 0;
	size_t index = 0;

	for (const char *path; (path = sim_next_path(&rig->sim, prefix.text, &index));)
		found |= strncmp(path, least.text, strlen(least.text) - strlen(".xml")) >= 0;
	rig_expect(rig, found, "%s is there, or a later version", least.text);
}

static void check_bases(struct rig *rig)
{
	CLEANUP(versions_deinit) struct versions bases = { 0 };
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	const struct directory *folder = &rig->store.folder;
	struct error error;

	versions_list(folder, BASES_FOLDER, "MetaBase", &bases, &error);
	for (size_t i = 0; i < bases.count; i++)
		rig_expect(rig, base_read(folder, bases.items[i].version, &text) == 0,
			   "base %zu can be read", i);
}

bool rig_check(struct rig *rig)
{
	static const char pairs[] = SIM_FOLDER "/History/MetaBase_";
	const struct promises *promised = &rig->promised;
	size_t index = 0;

	rig_run(rig, "o");
	if (!rig_expect(rig, rig->running, "it starts: %s", rig->error.text))
		return false;
	check_guard(rig);
	check_writes(rig);
	check_edits(rig);
	check_trial(rig);
	rig_expect(rig,
		   !promised->attention ||
			   rig->store.status.files.notices[ABOUT_METABASE].kind != NOTICE_NONE,
		   "attention lasts");
	check_version(rig, HISTORY_FOLDER);
	check_version(rig, BASES_FOLDER);
	check_bases(rig);
	for (const char *path; (path = sim_next_path(&rig->sim, pairs, &index));)
		check_pair(rig, path, path + strlen(pairs));
	index = 0;
	for (const char *path; (path = sim_next_path(&rig->sim, SIM_FOLDER, &index));)
		rig_expect(rig, !strstr(path, ".damaged"), "there is no %s", path);
	rig_expect(rig, !rig->store.status.files.damage_found, "no damage is reported");
	rig_expect(rig,
		   promised->disk_failed || promised->dropped ||
			   promised->edit_count + promised->schema_edits > 0 ||
			   rig_count_files(rig, RIG_ERROR_FILES) == 0,
		   "the daemon's own files are not taken for edits");
	return !*rig->broken;
}
