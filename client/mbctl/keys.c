/* Opens handles, commits them, and walks a subtree one page at a time. */
#include "client/mbctl/keys.h"

#include "client/common/lookup.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/suggest.h"

static mb_status open_for_writing(struct draft *draft, unsigned flags)
{
	return mb_open_key(session(), MB_ROOT, draft->path, MB_WRITE | flags, session_timeout(),
			   &draft->handle);
}

struct draft draft_open(const char *path, bool may_create)
{
	unsigned itself = may_create ? MB_ITSELF : 0;

	for (struct draft draft = { .path = path };; draft.path = key_parent(draft.path)) {
		mb_status status = open_for_writing(&draft, itself);

		if (status == MB_ERROR && itself) /* a daemon of version 1.0 */
			status = open_for_writing(&draft, itself = 0);
		if (status != MB_PATH_NOT_FOUND || !may_create || key_is_root(draft.path)) {
			check(status);
			return draft;
		}
	}
}

struct draft draft_open_to_remove(const char *path, const char *parent)
{
	struct draft draft = { .path = path };
	mb_status status = open_for_writing(&draft, MB_ITSELF);

	if (status == MB_ERROR) /* a daemon of version 1.0 */
		return draft_open(parent, false);
	check(status);
	return draft;
}

struct draft snapshot_open(const char *path)
{
	OWNED mb_handle_info *info = NULL;
	mb_handle handle;

	check(mb_open_key(session(), MB_ROOT, path, MB_SNAPSHOT, 0, &handle));
	check(mb_get_handle_info(session(), handle, &info));
	return (struct draft){ handle, scratch_copy(span_of(info->path)) };
}

const char *draft_path(const struct draft *draft, const char *path)
{
	return key_below(draft->path, path);
}

/*
 * Returns the transaction's number, or 0 if there was none. A commit does not tell it, but while
 * the handle stays open for reading, nobody else can add to the log of its key.
 */
static uint64_t commit_numbered(const struct draft *draft)
{
	OWNED mb_handle_info *info = NULL;
	OWNED mb_feed *log = NULL;

	check(mb_get_handle_info(session(), draft->handle, &info));
	check(mb_set_listed_changes(session(), 0));
	check(mb_change_permissions(session(), draft->handle, MB_READ, 0));

	/* The change is made, so nothing from here on is a failure. */
	mb_status status = mb_log(session(), draft->path, MB_NOW, 1, 0, &log);

	if (status == MB_OK && mb_close_key(session(), draft->handle) == MB_OK)
		return log->count > 0 && log->transactions[0].number > info->number
			       ? log->transactions[0].number
			       : 0;
	notice("the change was committed, but its change number is not known: %s",
	       mb_error(session()));
	return 0;
}

static uint64_t commit(const struct draft *draft)
{
	fail_if_gathered();
	if (json_output)
		return commit_numbered(draft);
	check(mb_close_key(session(), draft->handle));
	return 0;
}

int draft_commit(const struct draft *draft)
{
	uint64_t number = commit(draft);

	if (json_output)
		print_json(json_pack("{sb so*}", "ok", true, "number",
				     number ? json_integer((json_int_t)number) : NULL));
	return EXIT_DONE;
}

mb_outcome *draft_conclude(const struct draft *draft, const struct invocation *invocation)
{
	mb_outcome *outcome = NULL;

	fail_if_gathered();
	check(mb_pending(outcome_session(invocation), draft->handle,
			 outcome_flags(invocation) & MB_DRY_RUN, &outcome));
	if (option_given(invocation, OPTION_DRY_RUN))
		check(mb_abort_key(session(), draft->handle));
	else
		outcome->number = commit(draft);
	return outcome;
}

int draft_finish(const struct draft *draft, const struct invocation *invocation)
{
	OWNED mb_outcome *outcome = draft_conclude(draft, invocation);

	return print_outcome(outcome, option_given(invocation, OPTION_DRY_RUN), NULL);
}

/* mb_get_subtree() would hold the whole subtree in memory. */
static mb_subtree *fetch_page(const struct draft *draft, const char *path, unsigned flags,
			      const mb_subtree *previous, bool *more)
{
	struct request request = { 0 };
	mb_subtree *page;

	request_add(&request, "DUMP", number_text(draft->handle), draft_path(draft, path));
	if (previous)
		request_add(&request, "AFTER", previous->keys[previous->count - 1].path);
	if (flags & MB_KEYS_ONLY)
		request_add(&request, "KEYSONLY");
	if (flags & MB_REVEAL)
		request_add(&request, "REVEAL");

	OWNED mb_reply *reply = request_send(&request);

	check_decoded(mb_decode_subtree(reply, &page));
	*more = page->count > 0 && mb_reply_number(mb_reply_item(reply, 2));
	return page;
}

bool draft_walk(const struct draft *draft, const char *path, unsigned flags, key_visitor *visit,
		void *context)
{
	OWNED mb_subtree *page = NULL;
	size_t visited = 0;

	for (bool more = true; more;) {
		mb_subtree *next = fetch_page(draft, path, flags, page, &more);

		mb_free(page);
		page = next;
		for (const mb_key *key = page->keys; key < page->keys + page->count; key++) {
			void *mark = scratch_mark();
			bool go_on =
				visit(context, key_join(draft->path, key->path), &key->records);

			scratch_release(mark);
			if (!go_on)
				return false;
		}
		progress_count_keys(visited += page->count);
	}
	return true;
}

/* mb_enum_keys() would fetch them all. */
bool key_has_children(mb_handle handle, const char *path)
{
	OWNED mb_reply *names = query("ENUMKEYS", number_text(handle), path, "COUNT", "1");

	return mb_reply_size(names) > 0;
}

void notice_if_missing(const char *path)
{
	if (key_exists(session(), MB_ROOT, path))
		return;

	const char *meant = key_suggest(session(), path);

	if (meant)
		notice("there is no key %s now; did you mean %s?", path, meant);
}

bool key_holds_live_editing(const char *path)
{
	return strcasecmp(path, "/LM") == 0;
}

void warn_before_removal(const struct draft *draft, const char *path)
{
	OWNED mb_record *record = NULL;

	if (key_holds_live_editing(path) &&
	    mb_get_record(session(), draft->handle, draft_path(draft, path),
			  "EnableEditWhileRunning", 0, &record) == MB_OK &&
	    record->value.dword)
		notice("warning: removing /LM turns live editing of MetaBase.xml off; to turn it "
		       "on again: "
		       "mbctl add /LM IIsComputer && mbctl set /LM EnableEditWhileRunning 1");
}
