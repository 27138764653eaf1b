/* Opens a snapshot, and walks a subtree one page at a time. */
#include "client/mbctl/keys.h"

#include "client/common/replies.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/format.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/values.h"
#include "protocol/text.h"

bool open_key_init(struct open_key *key, mb_handle handle)
{
	OWNED mb_handle_info *info = NULL;

	if (!succeeded(mb_get_handle_info(session(), handle, &info)))
		return false;
	*key = (struct open_key){ handle, scratch_copy(span_of(info->path)), info->number };
	return true;
}

const char *relative_path(const struct open_key *key, const char *path)
{
	return key_below(key->path, path);
}

mb_status snapshot_request(const char *path, const char *moment, mb_handle *handle)
{
	struct request request = { 0 };
	OWNED mb_reply *reply = NULL;

	request_add(&request, "OPENKEY", "0", path, "SNAPSHOT", "0");
	if (moment)
		request_add(&request, "AT", moment);

	mb_status status = request_try(&request, &reply);

	*handle = mb_reply_number(reply);
	return status;
}

bool snapshot_try(const char *path, uint64_t nearest, const char *moment, struct open_key *key)
{
	mb_handle handle;
	mb_status status = snapshot_request(path, moment, &handle);

	if (status == MB_PATH_NOT_FOUND && nearest)
		return snapshot_try(key_parent(path), nearest - 1, moment, key);
	if (!succeeded(status))
		return false;
	if (open_key_init(key, handle))
		return true;
	mb_abort_key(session(), handle);
	return false;
}

struct open_key snapshot_open(const char *path, uint64_t nearest)
{
	struct open_key key;

	if (!snapshot_try(path, nearest, session_moment(), &key))
		exit_failed();
	return key;
}

/* mb_get_subtree() would hold the whole subtree in memory. */
static mb_subtree *fetch_page(const struct open_key *top, unsigned flags,
			      const mb_subtree *previous, bool *more)
{
	struct request request = { 0 };
	mb_subtree *page;

	request_add(&request, "DUMP", number_text(top->handle), "/");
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

void walk_subtree(const struct open_key *top, unsigned flags, key_visitor *visit, void *context)
{
	OWNED mb_subtree *page = NULL;
	size_t visited = 0;

	for (bool more = true; more;) {
		mb_subtree *next = fetch_page(top, flags, page, &more);

		mb_free(page);
		page = next;
		for (const mb_key *key = page->keys; key < page->keys + page->count; key++) {
			void *mark = scratch_mark();

			visit(context, key_join(top->path, key->path), &key->records);
			scratch_release(mark);
		}
		progress_count_keys(visited += page->count);
	}
}

void notice_if_missing(const char *path)
{
	if (key_exists(session(), MB_ROOT, path))
		return;

	const char *meant = key_suggest(session(), path);

	if (meant)
		notice("there is no key %s now; did you mean %s?", path, meant);
}

/* In a scope, the daemon takes a global property by its id wherever its name would be a typo. */
const char *argument_property(const struct invocation *invocation, size_t index)
{
	const char *name = invocation->arguments[index];
	OWNED mb_reply *schema = NULL;
	uint64_t id;

	if (!option_given(invocation, OPTION_GLOBAL) || text_to_number(span_of(name), &id))
		return name;
	if (!succeeded(schema_fetch(session(), name, &schema)))
		return name;

	const mb_reply *property = schema_property(schema);

	REPLY_EACH (flag, mb_reply_find(property, "flags"))
		if (strcasecmp(field_text(flag, "name"), name) == 0)
			return number_text(field_number(flag, "id"));
	return property ? property_by_id(number_text(field_number(property, "id"))) : name;
}
