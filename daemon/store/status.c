/* Which of the two XML files lag behind memory. */
#include "daemon/store/status.h"

#include "daemon/store/history/history.h"

void store_status_copy(struct store_status *to, const struct store_status *from)
{
	store_status_deinit(to);
	*to = *from;
	key_ref(to->saved.tree);
	schema_ref(to->saved.schema);
	to->edit.problems = (struct problems){ 0 };
	problems_append(&to->edit.problems, &from->edit.problems);
}

void store_status_deinit(struct store_status *status)
{
	problems_deinit(&status->edit.problems);
	key_release(&status->saved.tree);
	schema_release(&status->saved.schema);
}

const struct key *status_saved_tree(const struct store_status *status, const struct schema *schema)
{
	const struct version_tree *saved = &status->saved;

	return saved->schema == schema && version_equal(saved->version, status->files.saved)
		       ? saved->tree
		       : NULL;
}

bool metabase_is_pending(const struct store_status *status, const struct snapshot *snapshot)
{
	const struct file_state *files = &status->files;

	return snapshot->file_number > files->saved_number || files->metabase.state != FILE_WHOLE ||
	       !version_equal(files->based, files->saved) || files->clear_secrets > 0 ||
	       files->lacks_definitions;
}

bool metabase_awaits_start(const struct store_status *status, const struct snapshot *snapshot)
{
	return status->files.metabase.state == FILE_ADOPTING ||
	       (status->files.metabase.state == FILE_FOREIGN &&
		snapshot->file_number <= status->files.foreign_number);
}

bool schema_is_pending(const struct store_status *status, const struct snapshot *snapshot)
{
	return snapshot->schema_number > status->files.schema_number ||
	       status->files.schema.state != FILE_WHOLE || status->files.schema_behind;
}
