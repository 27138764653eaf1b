/*
 * REKEY: count the secrets, store a new key, commit, save. No value in memory changes (keyring.h),
 * so the transaction takes no lock, and neither guards, watchers nor other hosts hear of it. It
 * records who asked, and makes MetaBase.xml pending even if a crash comes before the save.
 */
#include "daemon/base/memory.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/file_sync/file_sync.h"
#include "daemon/store/key_file.h"

struct census {
	struct attachment attachment;
	const struct keyring *keyring;
	uint64_t secrets, unopened;
};

static struct census *census_of(const struct call *call)
{
	return CONTAINER_OF(call->attachment, struct census, attachment);
}

static bool count_at_key(void *context, const char *path, const struct key *key)
{
	struct census *census = context;
	struct error error;

	(void)path;
	for (size_t i = 0; i < key->value_count; i++) {
		if (key->values[i]->form != FORM_SEALED || value_is_volatile(key->values[i]))
			continue;

		CLEANUP(value_release)
		struct value *opened = secret_open(census->keyring, key->values[i], &error);

		++*(opened ? &census->secrets : &census->unopened);
	}
	return true;
}

static bool count_secrets(struct call *call)
{
	tree_walk(call->snapshot->tree, "/", count_at_key, census_of(call));
	return true;
}

static bool answer(struct call *call)
{
	const struct transaction *transaction = call->commit.transaction;

	render_map(call, 4);
	entry_number(call, "number", transaction ? transaction->number : 0);
	entry_number(call, "secrets", census_of(call)->secrets);
	entry_number(call, "unopened", census_of(call)->unopened);
	entry_number(call, "keys", keyring_count(call->keyring));
	return true;
}

static bool save(struct call *call)
{
	return file_sync_reseal(call, answer);
}

static bool commit(struct call *call)
{
	call_begin(call, ROUTE_REKEY);
	return call_commit(call, save);
}

static bool add_key(struct call *call)
{
	return call_has(call, OPTION_DRYRUN) ? answer(call) : file_sync_add_key(call, commit);
}

bool run_rekey(struct call *call)
{
	if (!key_file_has_room(call->keyring, &call->error))
		return false;

	struct census *census = call_attach(call, sizeof(*census));

	census->keyring = call->keyring;
	return call_offload(call, WORKER_BULK, count_secrets, add_key);
}
