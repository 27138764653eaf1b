/*
 * Undoes transactions on a copy of memory, newest first. The copy shares all that they have not
 * touched, so the cost follows what has changed since, and not the size of the tree. All keys are
 * wound back, since a reference may name any.
 *
 * The journal has no VOLATILE data, so such a value comes back as FORM_FORGOTTEN. Nor does it say
 * when a key had changed before, so the time of a key that is wound back is 0.
 */
#include "daemon/store/journal/past.h"

#include "daemon/model/change/diff.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/store/journal/journal_read.h"

#include <inttypes.h>
#include <time.h>

struct winding {
	struct snapshot *snapshot;
	struct moment moment;
	struct journal_scan scan;
	bool has_arrived;
};

static bool wind_back(void *context, const struct transaction *transaction)
{
	CLEANUP(changes_deinit) struct changes inverse = { 0 };
	struct winding *winding = context;
	struct snapshot *snapshot = winding->snapshot;

	winding->has_arrived = !transaction_is_after(transaction, winding->moment);
	if (winding->has_arrived || (transaction->schema && !transaction->old_schema))
		return false;
	snapshot->number = winding->scan.last;
	changes_invert(&transaction->changes, &inverse);
	changes_apply(&inverse, &snapshot->tree, snapshot->number, 0);
	if (transaction->schema) {
		schema_unref(snapshot->schema);
		snapshot->schema = schema_ref(transaction->old_schema);
	}
	return true;
}

static bool take_time(void *time, const struct transaction *transaction)
{
	*(uint64_t *)time = transaction->time;
	return false;
}

/* When that change was made, or 0. A first start is no transaction, but it stamps the root. */
static uint64_t time_of(const struct directory *folder, const struct snapshot *now, uint64_t number)
{
	uint64_t time = now->tree->changed == number ? now->tree->time : 0;

	if (!time && number > 0 && !journal_visit(folder, number - 1, number, take_time, &time))
		return 0;
	return time;
}

static bool refuse_earlier(const struct directory *folder, const struct snapshot *now,
			   uint64_t number, struct error *error)
{
	uint64_t time = time_of(folder, now, number);
	struct tm parts;
	char text[64] = "";

	if (!time)
		journal_visit(folder, number, now->number, take_time, &time);
	if (time && gmtime_r(&(time_t){ (time_t)(time / 1000000) }, &parts))
		strftime(text, sizeof(text), ", or %F %T UTC", &parts);
	return error_set(error, STATUS_VERSION_NOT_FOUND,
			 "the log goes back only to change %" PRIu64 "%s", number, text);
}

static bool wind_to(struct snapshot *snapshot, const struct directory *folder,
		    const struct snapshot *now, uint64_t oldest, struct moment moment,
		    struct error *error)
{
	struct winding winding = { snapshot,
				   moment,
				   { .since = moment.is_time ? oldest : moment.value,
				     .until = now->number,
				     .visit = wind_back,
				     .context = &winding,
				     .stop_at_gap = true },
				   .has_arrived = false };

	if (!moment.is_time && moment.value > now->number)
		return error_set(error, STATUS_VERSION_NOT_FOUND,
				 "there is no change %" PRIu64 " yet; the latest is %" PRIu64,
				 moment.value, now->number);
	if (!moment.is_time && moment.value < oldest)
		return refuse_earlier(folder, now, oldest, error);
	if (!journal_read_back(folder, &winding.scan, error))
		return false;
	if (winding.has_arrived || (!moment.is_time && snapshot->number == moment.value))
		return true;
	if (!moment.is_time && snapshot->number < moment.value)
		return error_set(error, STATUS_VERSION_NOT_FOUND,
				 "this data folder has had no change %" PRIu64
				 "; a start skipped the numbers after %" PRIu64,
				 moment.value, snapshot->number);

	uint64_t time = moment.is_time ? time_of(folder, now, snapshot->number) : 0;

	return (time > 0 && time <= moment.value) ||
	       refuse_earlier(folder, now, snapshot->number, error);
}

bool past_init(struct past *past, const struct directory *folder, const struct snapshot *now,
	       uint64_t oldest, struct moment moment, struct error *error)
{
	CLEANUP(changes_deinit) struct changes differences = { 0 };

	*past = (struct past){ .snapshot = snapshot_copy(now) };
	if (!wind_to(&past->snapshot, folder, now, oldest, moment, error)) {
		past_deinit(past);
		return false;
	}
	diff_trees(now->tree, past->snapshot.tree, &differences);
	secrecy_cover(&past->snapshot, now, &differences, folder->keyring);
	for (size_t i = 0; i < differences.count; i++) {
		const struct change *change = &differences.items[i];

		past->bytes += change->kind == CHANGE_ADD
				       ? sizeof(struct key) + strlen(change->path)
				       : value_weight(change->after);
	}
	return true;
}

void past_deinit(struct past *past)
{
	snapshot_deinit(&past->snapshot);
}
