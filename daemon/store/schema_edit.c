/* A hand edit of MBSchema.xml, merged against the last saved schema. */
#include "daemon/model/refit.h"
#include "daemon/store/internal.h"
#include "daemon/xml/schema_file.h"

#include <errno.h>

void schema_edit_deinit(struct schema_edit *edit)
{
	buffer_deinit(&edit->bytes);
	schema_unref(edit->theirs);
	problems_deinit(&edit->problems);
	*edit = (struct schema_edit){ 0 };
}

/* From a save that was cut short. Merging it could undo what programs have changed since. */
static void accept_own_file(struct store *store, const struct snapshot *snapshot,
			    const struct shared_file *file, struct buffer *bytes)
{
	struct error error;

	shared_file_clear_backup(file, false, &error);
	tracked_set(file->tracked, buffer_span(bytes), FILE_WHOLE);
	store->debts.schema_copy = store->debts.ledger = true;
	buffer_move(&store->debts.schema_bytes, bytes);
	store_settle(store, snapshot, &error);
}

bool store_look_at_schema(struct store *store, const struct snapshot *snapshot,
			  struct schema_edit *edit, struct error *error)
{
	struct shared_file file;

	store_schema_file(store, &file);

	int result = shared_file_read(&file, store->limits.file_bytes, &edit->bytes);

	*error = (struct error){ 0 };
	if (result == -ENOENT) {
		tracked_set(file.tracked, span_of(""), FILE_MISSING);
		return false;
	}
	if (result < 0) {
		shared_file_unreadable(&file, result, error);
		log_file_event(EVENT_FILE_UNREADABLE, file.path.text, "%s", error->text);
		return false;
	}

	uint64_t hash = content_hash(buffer_span(&edit->bytes));

	if (hash == file.tracked->hash && file.tracked->state == FILE_WHOLE)
		return false;
	if (hash == file.tracked->prepared_hash) {
		accept_own_file(store, snapshot, &file, &edit->bytes);
		return false;
	}
	edit->theirs = schema_file_read(buffer_span(&edit->bytes), &store->limits, &edit->problems);
	if (edit->theirs)
		return true;
	problems_to_error(&edit->problems, SCHEMA_NAME, error);
	store_finish_schema(store, snapshot, edit);
	return false;
}

static struct schema *read_saved_schema(const struct store *store, const struct snapshot *snapshot)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct schema *saved = NULL;

	if (file_read(store->folder.disk, folder_file(&store->folder, SCHEMA_COPY).text,
		      widest_limits.file_bytes, &bytes) == 0)
		saved = schema_file_read(buffer_span(&bytes), &widest_limits, &problems);
	if (saved)
		return saved;
	/* Without it, nothing that memory has gained since may count as removed. */
	return schema_is_pending(&store->status, snapshot) ? schema_new()
							   : schema_ref(snapshot->schema);
}

struct transaction *store_merge_schema(struct store *store, const struct snapshot *snapshot,
				       struct schema_edit *edit, const struct author *author,
				       bool lenient)
{
	CLEANUP(schema_release) struct schema *saved = read_saved_schema(store, snapshot);
	CLEANUP(transaction_release)
	struct transaction *transaction = transaction_new(ROUTE_SCHEMA, author, NULL);
	CLEANUP(problems_deinit) struct problems broken = { 0 };

	transaction->schema = schema_merge(saved, snapshot->schema, edit->theirs, &edit->problems);
	edit->applied = true;
	if (schema_equal(transaction->schema, snapshot->schema))
		return NULL;
	refit_values(snapshot, transaction->schema, &store->keyring, &transaction->changes,
		     &broken);
	if (lenient) {
		log_problems(EVENT_FILE_WARNING, EVENT_FILE_WARNING,
			     folder_file(&store->folder, SCHEMA_NAME).text, &broken);
	} else if (broken.errors > 0) {
		problems_append(&edit->problems, &broken);
		edit->applied = false;
		return NULL;
	}
	return transaction_ref(transaction);
}

void store_finish_schema(struct store *store, const struct snapshot *snapshot,
			 struct schema_edit *edit)
{
	struct ledger *ledger = &store->status.ledger;
	bool whole = edit->applied && edit->problems.errors == 0;
	struct shared_file file;
	struct error error;

	/* From here on, going back to the text of our last save is an edit too. */
	store_schema_file(store, &file);
	shared_file_clear_backup(&file, false, &error);
	ledger->schema.prepared_hash = 0;
	tracked_set(&ledger->schema, buffer_span(&edit->bytes), whole ? FILE_WHOLE : FILE_PARTIAL);
	store_report_edit(store, SCHEMA_NAME,
			  whole		  ? EDIT_APPLIED
			  : edit->applied ? EDIT_PARTIAL
					  : EDIT_REJECTED,
			  edit->applied, &edit->problems);
	if (whole) {
		if (schema_equal(snapshot->schema, edit->theirs))
			ledger->schema_number = snapshot->schema_number;
		store->debts.schema_copy = true;
		buffer_move(&store->debts.schema_bytes, &edit->bytes);
	} else {
		store_owe_error_file(store, &edit->bytes);
	}
	store->debts.ledger = true;
	store_settle(store, snapshot, &error);
}
