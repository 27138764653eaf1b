/* Listing keys and subtrees, whole or a page at a time. */
#include "daemon/server/commands/data/list.h"

#include "daemon/model/schema/scope.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/tree/children.h"
#include "daemon/server/commands/data/references.h"
#include "daemon/server/commands/steps.h"

enum {
	QUICK_CHILDREN = 512, /* more than these are listed off the loop */
	DUMP_KEYS = 200,      /* a longer page would keep a core from readers */
};

struct page {
	struct call *call;
	const struct key *top;
	struct buffer top_path, after;
	uint64_t most;
	size_t start, count;
	uint32_t id;
	bool has_id, by_name; /* what GETDATAPATHS looks for: the id, or its argument in scopes */
};

static void page_deinit(struct page *page)
{
	buffer_deinit(&page->top_path);
	buffer_deinit(&page->after);
}

static bool page_begin(struct page *page, struct call *call, uint64_t most)
{
	page->call = call;
	page->most = most;
	page->start = call->out->size;
	page->top = tree_spell(call->target.root, call->target.path.data, &page->top_path);
	if (!page->top)
		return refuse_missing_key(call, call->target.path.data);
	return option_number(call, OPTION_COUNT, &page->most) &&
	       (page->most > 0 || call_fail(call, STATUS_INVALID_DATA, "COUNT must be at least 1"));
}

/* A page that outgrows the output limit stops here, and its reply is then refused. */
static bool page_has_room(const struct page *page)
{
	return page->count < page->most &&
	       page->call->out->size - page->start <= page->call->limits->output_bytes;
}

void render_path(struct call *call, const char *path)
{
	const char *relative = target_relative(&call->target, path);

	resp_string(call->out, *relative ? relative : "/");
}

/* A child's path will do for its name. */
static struct span last_name(struct span text)
{
	const char *slash = text.data ? memrchr(text.data, '/', text.size) : NULL;

	return slash ? (struct span){ slash + 1, (size_t)(text.data + text.size - slash - 1) }
		     : text;
}

static bool list_children(struct call *call, bool as_paths)
{
	CLEANUP(page_deinit) struct page page = { 0 };
	struct span after = last_name(option_text(call, OPTION_AFTER));
	struct cursor cursor;

	if (!page_begin(&page, call, UINT64_MAX))
		return false;
	for (const struct key *child = after.data ? cursor_after(&cursor, page.top, after)
						  : cursor_first(&cursor, page.top);
	     child && page_has_room(&page); child = cursor_next(&cursor), page.count++) {
		size_t size = path_push(&page.top_path, key_name(child));

		if (as_paths)
			render_path(call, page.top_path.data);
		else
			resp_bulk(call->out, key_name(child));
		path_pop(&page.top_path, size);
	}
	resp_wrap_array(call->out, page.start, page.count);
	return true;
}

static bool list_names(struct call *call)
{
	return list_children(call, false);
}

static bool list_paths(struct call *call)
{
	return list_children(call, true);
}

static bool list_here_or_away(struct call *call, call_step *list)
{
	const struct key *key = target_key(call, &call->target);
	uint64_t most = UINT64_MAX;

	if (!key || !option_number(call, OPTION_COUNT, &most))
		return false;
	if (most <= QUICK_CHILDREN || key_child_count(key) <= QUICK_CHILDREN)
		return list(call);
	return call_offload(call, WORKER_QUERIES, list, NULL);
}

bool run_enum_keys(struct call *call)
{
	return list_here_or_away(call, list_names);
}

bool run_get_child_paths(struct call *call)
{
	return list_here_or_away(call, list_paths);
}

bool option_after(struct call *call, const char *top, struct buffer *after)
{
	CLEANUP(buffer_deinit) struct buffer base = { 0 };

	if (!call_has(call, OPTION_AFTER))
		return true;
	buffer_append(&base, top, strlen(top) - strlen(target_relative(&call->target, top)));
	return path_resolve(base.size ? buffer_string(&base) : "/", call->options[OPTION_AFTER],
			    &widest_limits, after, &call->error) &&
	       (path_below(top, after->data) ||
		call_fail(call, STATUS_INVALID_DATA, "AFTER must name a key in %s", top));
}

/* Sets `*more` if the visitor stopped the walk. */
static bool page_walk(struct page *page, key_visitor *visit, bool *more)
{
	struct call *call = page->call;
	const char *top = buffer_string(&page->top_path);

	if (!option_after(call, top, &page->after))
		return false;
	*more = !tree_walk_after(page->top, top, page->after.data, visit, page);
	resp_wrap_array(call->out, page->start, page->count);
	return true;
}

static bool list_if_set(void *context, const char *path, const struct key *key)
{
	struct page *page = context;

	if ((page->has_id && key_property(key, page->id)) ||
	    (page->by_name && key_scoped_value(key, page->call->arguments[2]))) {
		render_path(page->call, path);
		page->count++;
	}
	return page_has_room(page);
}

static bool lacks_name(void *call, const char *path, const struct key *scope)
{
	(void)path;
	return !scope_definition_called(scope, ((struct call *)call)->arguments[2]);
}

/* Above scopes, a name stands for the property of each scope that has it, and for the schema's. */
bool run_get_data_paths(struct call *call)
{
	CLEANUP(page_deinit) struct page page = { 0 };
	const struct target *target = &call->target;
	const struct key *top = tree_find(target->root, target->path.data);
	const struct key *scope = scope_find(target->root, target->path.data);
	struct named_property named;
	struct lineage lineage;
	bool more = false;

	lineage_find(&lineage, target->root, target->path.data);
	page.has_id = argument_property(call, &lineage, call->arguments[2], &named) ||
		      /* A key below may have a global value that this one lacks. */
		      (named.is_stray && argument_property(call, NULL, call->arguments[2], &named));
	page.by_name = top && !scope &&
		       (page.has_id || !scopes_walk(top, target->path.data, lacks_name, call));
	if (!page.has_id && !page.by_name)
		return false;
	page.id = page.has_id ? named.id : 0;
	return page_begin(&page, call, UINT64_MAX) && page_walk(&page, list_if_set, &more);
}

/* Whether a global value lies in a scope, where its name is unknown or means something else. */
static bool needs_id(const struct call *call, const struct key *scope, const struct key *key,
		     const struct value *value)
{
	const struct schema *schema = call->snapshot->schema;
	const struct property *property =
		scope && !value->is_scoped ? schema_property(schema, value->id) : NULL;

	return property && (!key_lists_property(key, schema, value->id) ||
			    definitions_hide((struct definitions){ schema, scope }, value));
}

static bool dump_key(void *context, const char *path, const struct key *key)
{
	struct page *page = context;
	struct call *call = page->call;
	uint64_t page_bytes =
		call->limits->output_bytes / 2 < MIB ? call->limits->output_bytes / 2 : MIB;

	if (page->count == page->most || call->out->size - page->start > page_bytes)
		return false;
	if (!call_may(call, path, RIGHT_READ))
		return true;
	page->count++;
	resp_array(call->out, 2);
	render_path(call, path);

	const struct key *scope = scope_find(call->target.root, path);
	size_t start = call->out->size, count = 0;

	for (size_t i = 0;
	     i < key->value_count && call->out->size - start <= call->limits->output_bytes; i++) {
		const struct value *value = key->values[i];

		if (value->kind != VALUE_PROPERTY ||
		    (call_has(call, OPTION_KEYSONLY) && value->id != ID_KEY_TYPE))
			continue;

		unsigned marks = needs_id(call, scope, key, value) ? MARK_GLOBAL : 0;

		render_own_record(call,
				  (struct record){ .value = value, .path = path, .marks = marks });
		count++;
	}
	resp_wrap_array(call->out, start, count);
	return true;
}

static bool dump_page(struct call *call)
{
	CLEANUP(page_deinit) struct page page = { 0 };
	bool more = false;

	resp_array(call->out, 3);
	resp_number(call->out, call->target.number);
	if (!page_begin(&page, call, DUMP_KEYS) || !page_walk(&page, dump_key, &more))
		return false;
	resp_number(call->out, more);
	return true;
}

bool run_dump(struct call *call)
{
	const struct handle *handle = call->target.handle;

	call->target.number =
		handle && handle->is_snapshot ? handle->opened_number : call->snapshot->number;
	return call_offload(call, WORKER_QUERIES, dump_page, NULL);
}
