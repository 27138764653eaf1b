/*
 * ENUMDRAFTS, GETDRAFT, COMMITDRAFT and DROPDRAFT. call_end_plan stores one.
 *
 * A draft exists only for those who may read every key that it changes, by the rules as they are
 * now. Checking that takes a pass over its changes, so each command begins on a worker.
 */
#include "daemon/server/commands/change/drafts.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/model/change/applied.h"
#include "daemon/model/change/read_set.h"
#include "daemon/model/change/stored_plan.h"
#include "daemon/model/reference/results.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/server/commands/change/fallbacks.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/schema/describe.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/disk/disk.h"

enum {
	DRAFT_ENTRIES = 12,
	MOST_CHANGES_ON_LOOP = 2000,
};

bool draft_allows(const struct call *call, const struct stored_change *draft, enum right right)
{
	return draft->changes.count > MOST_CHANGES_ON_LOOP
		       ? call_may_subtree(call, draft->path, right)
		       : !stored_find_denied(draft, call->access, &call->session->peer, right);
}

static bool is_visible(const struct call *call, const struct stored_change *draft)
{
	return draft->kind == STORED_DRAFT &&
	       !stored_find_denied(draft, call->access, &call->session->peer, RIGHT_READ);
}

static bool is_named(const struct call *call, const struct stored_change *draft)
{
	return span_equal(call->arguments[0], span_of(draft->name)) && is_visible(call, draft);
}

/* Each share has its own names, and so has this host. */
static const struct stored_item *find_draft(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer ids = { 0 };
	const struct stored_item *found = NULL;
	struct span name = call->arguments[0], id = option_text(call, OPTION_ID);
	size_t count = 0;

	EACH_STORED(item, call->snapshot->stored)
	{
		if (!is_named(call, item->change))
			continue;
		if (id.data && text_is(id, stored_id_text(item->change->id).text))
			return item;
		buffer_printf(&ids, "%s%s (%s)", count++ ? ", " : "",
			      stored_id_text(item->change->id).text, item->change->path);
		found = item;
	}
	if (count == 0)
		call_fail(call, STATUS_DATA_NOT_FOUND, "there is no draft %.*s", QUOTE(name));
	else if (id.data)
		call_fail(call, STATUS_CONFLICT,
			  "the draft %.*s does not have the id %.*s, so it is another one",
			  QUOTE(name), QUOTE(id));
	else if (count > 1)
		call_fail(call, STATUS_INVALID_DATA,
			  "%zu drafts are named %.*s, so give the id (--id) of one: %s", count,
			  QUOTE(name), ids.data);
	else
		return found;
	return NULL;
}

static void render_draft(struct call *call, const struct stored_item *item, size_t more_entries)
{
	const struct stored_change *draft = item->change;
	const struct share *home = stored_home(draft, call->snapshot->shares);

	render_map(call, DRAFT_ENTRIES + more_entries);
	entry_string(call, "name", draft->name);
	entry_string(call, "id", stored_id_text(draft->id).text);
	entry_string(call, "path", draft->path);
	entry_string(call, "share", home ? home->name : "");
	entry_number(call, "time", draft->time);
	entry_number(call, "expires", draft->time + draft->seconds * 1000000);
	entry_string(call, "user", draft->author.user);
	entry_string(call, "login", draft->author.login);
	entry_string(call, "program", draft->author.program);
	entry_string(call, "host", item->host);
	entry_string(call, "route", route_name(draft->route));
	entry_string(call, "message", draft->message);
}

static int compare_ages(const void *left, const void *right)
{
	const struct stored_item *a = left, *b = right;

	return (a->change->time > b->change->time) - (a->change->time < b->change->time);
}

bool run_enum_drafts(struct call *call)
{
	CLEANUP(memory_release) struct stored_item *visible = NULL;
	size_t count = 0;

	EACH_STORED(item, call->snapshot->stored)
	{
		if (!is_visible(call, item->change))
			continue;
		visible = memory_extend(visible, count, sizeof(*item));
		visible[count++] = *item;
	}
	if (count > 0)
		qsort(visible, count, sizeof(*visible), compare_ages);
	resp_array(call->out, count);
	for (size_t i = 0; i < count; i++) {
		render_draft(call, &visible[i], 1);
		entry_number(call, "total", visible[i].change->changes.count);
	}
	return true;
}

/* Today's definitions decide what is a secret. */
static struct value *as_shown(const struct call *call, const struct stored_item *item,
			      const char *path, const struct value *theirs)
{
	CLEANUP(value_release)
	struct value *mine = stored_value_in(item->change, call->snapshot->schema, theirs);
	uint64_t age = route_brings_back_the_past(item->change->route) ? ANY_AGE : item->number;

	return secrecy_covers(call->snapshot, path, mine, age) ? shown_as_secret(theirs)
							       : value_ref(theirs);
}

static void list_as_shown(const struct call *call, const struct stored_item *item,
			  struct changes *shown)
{
	for (size_t i = 0; i < item->change->changes.count; i++) {
		struct change change = item->change->changes.items[i];

		change.before = as_shown(call, item, change.path, change.before);
		change.after = as_shown(call, item, change.path, change.after);
		changes_add(shown, change);
		value_unref(change.before);
		value_unref(change.after);
	}
}

/* Its ids are shown by the names that they had for its author. */
static bool render_content(struct call *call, const struct stored_item *item,
			   const struct problems *conflicts)
{
	CLEANUP(changes_deinit) struct changes shown = { 0 };
	const struct stored_change *draft = item->change;
	const struct snapshot *today = call->snapshot;
	struct snapshot view = *today;

	list_as_shown(call, item, &shown);
	call->snapshot = &view;
	view.schema = draft->definitions;
	resp_string(call->out, "definitions");

	bool fits = render_definition_changes(call, draft->schema, &(struct changes){ 0 }, true);

	view.schema = draft->schema ? draft->schema : draft->definitions;
	fits = fits && render_outcome_rest(call, &shown, conflicts);
	call->snapshot = today;
	return fits;
}

bool run_get_draft(struct call *call)
{
	CLEANUP(problems_deinit) struct problems conflicts = { 0 };
	const struct stored_item *item = find_draft(call);

	if (!item)
		return false;

	struct transaction *transaction = call_begin(call, item->change->route);
	CLEANUP(key_release)
	struct key *root =
		stored_change_plan(item, call->snapshot, call->keyring, transaction, &conflicts);

	results_of(transaction, call->snapshot, call->keyring, call->limits, &transaction->results);
	render_draft(call, item, OUTCOME_ENTRIES + 2);
	entry_number(call, "number", 0);
	return render_content(call, item, &conflicts) && entry_fallbacks(call, root);
}

/* A draft that is being committed or dropped. */
struct ending {
	struct attachment attachment;
	struct call *call;
	struct stored_change *draft;
	const char **locks; /* in the draft */
	size_t lock_count;
	bool is_refused; /* it has problems, which the reply lists */
	call_step *next; /* see draft_plan_commit; or NULL */
};

static struct ending *ending_of(const struct call *call)
{
	return CONTAINER_OF(call->attachment, struct ending, attachment);
}

static void release(struct attachment *attachment)
{
	struct ending *ending = CONTAINER_OF(attachment, struct ending, attachment);

	if (ending->draft)
		call_discard(ending->call, stored_change_discard, ending->draft);
	free(ending->locks);
	free(ending);
}

static struct ending *begin_ending(struct call *call)
{
	struct ending *ending = call_attach(call, sizeof(*ending));

	ending->attachment.release = release;
	ending->call = call;
	return ending;
}

static const struct stored_change *take_draft(struct call *call)
{
	const struct stored_item *item = find_draft(call);

	return item ? ending_of(call)->draft = stored_change_ref(item->change) : NULL;
}

/* Admission has the last word. This keeps a reader from taking the locks. */
static bool find_for_commit(struct call *call)
{
	const struct stored_change *draft = take_draft(call);

	if (!draft)
		return false;

	const char *denied =
		stored_find_denied(draft, call->access, &call->session->peer, RIGHT_WRITE);

	if (denied)
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "user %s may not change %s, and so cannot commit the draft %s",
				 call->session->author.user, denied, draft->name);
	ending_of(call)->locks = stored_change_locks(draft, &ending_of(call)->lock_count);
	return true;
}

static enum origin origin_of(enum route route)
{
	if (route_brings_back_the_past(route))
		return ORIGIN_PAST;
	if (route == ROUTE_ADOPT)
		return ORIGIN_FILE;
	return route == ROUTE_IMPORT || route == ROUTE_EDIT ? ORIGIN_EDIT : ORIGIN_REQUEST;
}

static void describe_commit(struct transaction *transaction, const struct stored_change *draft)
{
	struct buffer message = { 0 };

	if (draft->message) {
		buffer_printf(&message, "%s%s%s", draft->message, transaction->message ? "; " : "",
			      transaction->message ? transaction->message : "");
		free(transaction->message);
		transaction->message = message.data;
	}
	stored_edits_name(&transaction->stored, draft->name,
			  *draft->author.login ? draft->author.login : draft->author.user);
	stored_edits_end(&transaction->stored, draft->id);
}

struct confirming {
	struct call *call;
	uint64_t since;
};

/* The draft lacks the values that it found equal, so their key must not have changed at all. */
static bool confirm_key(void *context, const char *path, const struct key *marks)
{
	const struct confirming *confirming = context;
	struct call *call = confirming->call;
	const struct key *key = tree_find(call->snapshot->tree, path);

	if (key && key->changed < confirming->since && call_may(call, path, RIGHT_WRITE))
		applied_add_marks(&call->commit.transaction->confirmed, path, marks);
	return true;
}

static bool plan_commit(struct call *call)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct ending *ending = ending_of(call);
	struct transaction *transaction = call->commit.transaction;
	const struct stored_item *item =
		stored_list_find(call->snapshot->stored, ending->draft->id);
	CLEANUP(key_release)
	struct key *root =
		stored_change_plan(item, call->snapshot, call->keyring, transaction, &problems);
	struct admission admission = call_admission(call, root, origin_of(ending->draft->route));

	ending->is_refused = !root || !admit(&admission, &problems);
	if (ending->is_refused)
		changes_deinit(&transaction->changes);
	else if (item->change->confirmed)
		tree_walk(item->change->confirmed, "/", confirm_key,
			  &(struct confirming){ call, item->number });
	read_set_add_changes(plan_reads(call), &transaction->changes);
	describe_commit(transaction, ending->draft);
	if (ending->next)
		return !ending->is_refused || problems_to_error(&problems, NULL, &call->error);
	return render_outcome_rest(call, &transaction->changes, &problems) &&
	       (!call_has(call, OPTION_DRYRUN) || entry_fallbacks(call, root)) &&
	       (ending->is_refused || call_end_plan(call));
}

static bool answer_commit(struct call *call)
{
	render_commit_head(call, call_has(call, OPTION_DRYRUN));
	return call_send_offloaded(call);
}

static bool planned(struct call *call)
{
	if (ending_of(call)->next)
		return ending_of(call)->next(call);
	return ending_of(call)->is_refused ? answer_commit(call) : call_commit(call, answer_commit);
}

static bool locked(struct call *call)
{
	const struct stored_change *draft = ending_of(call)->draft;
	const struct stored_item *item = stored_list_find(call->snapshot->stored, draft->id);

	if (!item)
		return call_fail(call, STATUS_CONFLICT, STORED_IS_GONE);
	if (stored_deadline(item) <= disk_posix.now(&disk_posix))
		return call_fail(call, STATUS_DATA_NOT_FOUND, "the draft %s has expired",
				 draft->name);
	/* An adoption says that memory equals a file, which it may no longer do. */
	call_begin(call, draft->route == ROUTE_ADOPT ? ROUTE_IMPORT : draft->route);
	call_allow_replan(call, locked);
	return call_offload(call, WORKER_BULK, plan_commit, planned);
}

static bool lock(struct call *call)
{
	const struct ending *ending = ending_of(call);

	return call_has(call, OPTION_DRYRUN)
		       ? locked(call)
		       : call_lock_all(call, ending->locks, ending->lock_count,
				       call->session->timeout_ms, locked);
}

bool draft_plan_commit(struct call *call, call_step *next)
{
	begin_ending(call)->next = next;
	return call_offload(call, WORKER_QUERIES, find_for_commit, lock);
}

const struct stored_change *draft_planned(const struct call *call)
{
	return ending_of(call)->draft;
}

bool run_commit_draft(struct call *call)
{
	return check_unguarded(call) && draft_plan_commit(call, NULL);
}

static bool find_for_drop(struct call *call)
{
	const struct stored_change *draft = take_draft(call);
	const char *user = call->session->author.user;

	if (!draft)
		return false;

	bool is_own = strcmp(draft->author.user, user) == 0;

	return !stored_find_denied(draft, is_own ? access_for_drafts(call->access) : call->access,
				   &call->session->peer, RIGHT_WRITE) ||
	       call_fail(call, STATUS_ACCESS_DENIED,
			 "user %s may not drop the draft %s: that is for its author, and for "
			 "those who may commit it",
			 user, draft->name);
}

static bool answer_drop(struct call *call)
{
	const struct stored_change *draft = ending_of(call)->draft;

	log_event(EVENT_DRAFT_DROPPED, "user %s dropped the draft %s of user %s",
		  call->session->author.user, draft->name, draft->author.user);
	return call_ok(call);
}

static bool drop(struct call *call)
{
	stored_edits_end(&call_begin(call, ROUTE_API)->stored, ending_of(call)->draft->id);
	return call_commit(call, answer_drop);
}

bool run_drop_draft(struct call *call)
{
	begin_ending(call);
	return call_offload(call, WORKER_QUERIES, find_for_drop, drop);
}
