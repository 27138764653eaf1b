/* Makes and frees transactions. */
#include "daemon/model/change/transaction.h"

#include "daemon/base/memory.h"

struct transaction *transaction_new(enum route route, const struct author *author,
				    const char *message)
{
	struct transaction *transaction = memory_new(sizeof(*transaction));

	*transaction = (struct transaction){
		.references = 1,
		.route = route,
		.author = *author,
		.message = message && *message ? memory_string(span_of(message)) : NULL,
	};
	return transaction;
}

struct transaction *transaction_ref(const struct transaction *transaction)
{
	reference_take(&transaction->references);
	return (struct transaction *)transaction;
}

void transaction_unref(struct transaction *transaction)
{
	if (!transaction || !reference_drop(&transaction->references))
		return;
	changes_deinit(&transaction->changes);
	changes_deinit(&transaction->results);
	changes_deinit(&transaction->edit.applied);
	changes_deinit(&transaction->edit.reading);
	changes_deinit(&transaction->copies);
	key_unref(transaction->confirmed);
	schema_unref(transaction->schema);
	schema_unref(transaction->old_schema);
	stored_edits_deinit(&transaction->stored);
	share_unref(transaction->share);
	free(transaction->host);
	free(transaction->message);
	free(transaction);
}

void transaction_release(struct transaction **transaction)
{
	transaction_unref(*transaction);
}

void transaction_stamp(struct transaction *transaction, uint64_t number, uint64_t time,
		       const struct schema **schema)
{
	transaction->number = number;
	transaction->time = time;
	if (!transaction->schema)
		return;
	schema_unref(transaction->old_schema);
	transaction->old_schema = schema_ref(*schema);
	*schema = transaction->schema;
}

bool transaction_changes_anything(const struct transaction *transaction)
{
	return transaction->changes.count > 0 || transaction->schema || transaction->share ||
	       transaction->route == ROUTE_REKEY || stored_edits_exist(&transaction->stored);
}

uint64_t transaction_bytes(const struct transaction *transaction)
{
	const struct stored_list *added = transaction->stored.added;

	return transaction->changes.bytes + (added ? added->bytes : 0);
}

bool transaction_has_note(const struct transaction *transaction)
{
	return transaction->edit.serial || transaction->confirmed;
}

enum route transaction_origin(const struct transaction *transaction)
{
	return transaction->route == ROUTE_SHARE && transaction->host ? transaction->route_there
								      : transaction->route;
}

bool transaction_changes_membership(const struct transaction *transaction)
{
	return transaction->share && !transaction->host &&
	       transaction->share->standing != SHARE_DECLARED;
}

bool transaction_reaches_file(const struct transaction *transaction)
{
	return transaction->schema || transaction->route == ROUTE_REKEY ||
	       transaction_changes_membership(transaction) ||
	       changes_reach_file(&transaction->changes);
}

const char *route_name(enum route route)
{
	static const char *const names[ROUTE_COUNT] = {
		"api",	 "edit",  "import", "restore", "rollback", "schema",
		"start", "adopt", "share",  "rekey",   "folder",
	};

	return names[route];
}

void transaction_list_add(struct transaction_list *list, const struct transaction *transaction)
{
	list->items = memory_extend(list->items, list->count, sizeof(struct transaction *));
	list->items[list->count++] = transaction_ref(transaction);
}

void transaction_list_deinit(struct transaction_list *list)
{
	for (size_t i = 0; i < list->count; i++)
		transaction_unref(list->items[i]);
	free(list->items);
	*list = (struct transaction_list){ 0 };
}
