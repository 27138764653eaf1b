/*
 * apply: makes the tree match a file, in one transaction.
 *
 * The file is read and its shape checked first. Then one write handle is opened, on the common
 * ancestor of all its keys, and everything else happens under it: --if-unchanged, --prune, the
 * values, the commit.
 *
 * - Only what differs is sent. So applying a file twice changes nothing, and a value that the API
 *   would refuse, but that MetaBase.xml already has, is no obstacle.
 * - When in doubt a value is sent, since the daemon drops a change that has no effect.
 * - Changes go in batches, and a batch reports only its first refusal. After one, the whole file is
 *   sent again a change at a time, to report every mistake with its line. That pass never commits:
 *   a refusal has already failed the handle.
 */
#include "client/mbctl/commands/apply.h"

#include "client/common/lookup.h"
#include "client/mbctl/document.h"
#include "client/mbctl/formats/formats.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/options.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/precondition.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/definitions.h"
#include "client/mbctl/values.h"
#include "protocol/text.h"

#include <stdlib.h>

enum {
	/* A key in a page costs about this much less than a key that is asked for by itself. */
	PAGING_GAIN = 8,
	CHANGES_PER_TRIP = 1000,
};

struct entry {
	const char *folded;
	const struct node *node;
	bool done;
};

/* Changes that are not yet sent, each with the place that asked for it. */
struct queue {
	mb_batch *batch;
	struct place places[CHANGES_PER_TRIP];
	size_t count;
	/* A trip tells only its first refusal, so after one the changes go again, one by one. */
	enum {
		SEND_TOGETHER,
		SEND_STOPPED,
		SEND_SINGLY
	} mode;
};

struct plan {
	struct entry *entries; /* by folded path, and so parents first */
	size_t count, keys_to_scan;
	struct draft draft;
	struct queue queue;
	const char *prune;
	struct buffer removals; /* paths, each with its NUL */
	size_t last_removal;
};

static void send_queue(void *context)
{
	struct queue *queue = context;
	size_t failed;
	mb_status status = mb_batch_send(session(), queue->batch, &failed);

	if (failed < queue->count && queue->mode == SEND_TOGETHER && queue->places[failed].file &&
	    status != MB_LIMIT_EXCEEDED) {
		queue->mode = SEND_STOPPED;
		return;
	}
	if (failed < queue->count)
		failure.place = queue->places[failed];
	check(status);
}

/* False if a failure was gathered. */
static bool queue_flush(struct queue *queue)
{
	bool passed = true;

	if (queue->count == 0)
		return true;
	if (queue->mode == SEND_SINGLY)
		passed = gather(send_queue, queue);
	else if (queue->mode == SEND_TOGETHER)
		send_queue(queue);
	mb_batch_free(queue->batch);
	queue->count = 0;
	return passed;
}

/* The batch to which the caller must add one change. */
static mb_batch *queue_next(struct queue *queue, const struct node *cause)
{
	if (queue->count == CHANGES_PER_TRIP || queue->mode == SEND_SINGLY)
		queue_flush(queue);
	if (queue->count == 0)
		queue->batch = allocated(mb_batch_new(NULL));
	queue->places[queue->count++] = cause ? node_place(cause) : (struct place){ 0 };
	return queue->batch;
}

static void check_value(void *context)
{
	static const char *const names[] = { "id",    "type",	"user_type", "attributes",
					     "value", "sealed", NULL };
	const struct node *value = context;

	if (value->kind == NODE_MAP) {
		if (!node_find(value, "value") && !strchr(value->name, '/'))
			failure.hint = "A json value is written here as text, in quotes.";
		if (!node_find(value, "value"))
			fail_at(node_place(value),
				"%s is a map without a value; if it is a child key, write its "
				"whole path at the top level",
				value->name);
		node_expect_names(value, names);
		value = node_find(value, "value");
		if (value->kind == NODE_MAP)
			node_expect(value, NODE_SCALAR);
		NODE_EACH (part, (const struct node *)context)
			if (part != value && !text_is(span_of(part->name), "sealed"))
				node_expect(part, NODE_SCALAR);
	}
	NODE_EACH (item, value)
		node_expect(item, NODE_SCALAR);
}

/* This is before the plan has connected, and a bad file needs no daemon to be refused. */
static bool are_two_properties(const struct node *key, const char *one, const char *other)
{
	CLEANUP(definitions_deinit)
	struct definitions scope = definitions_try(session_try_socket() ? session() : NULL, MB_ROOT,
						   key_normalize(key->name));

	session_close();
	return definition_exact(&scope, one) && definition_exact(&scope, other);
}

/* A value of the wrong shape becomes a null, so that the rest can still be tried. */
static void check_key(void *context)
{
	const struct node *key = context;

	if (key->kind == NODE_SCALAR || !*key->name)
		fail_at(node_place(key), "expected a key's path with a map of its properties");
	node_expect(key, NODE_MAP);
	node_refuse_duplicates(key, are_two_properties);
	NODE_EACH (value, key)
		if (!gather(check_value, (void *)value))
			((struct node *)value)->kind = NODE_NULL;
}

/* A path need not start with a slash, but then a file that has none is likely of another kind. */
static bool has_paths(const struct node *root)
{
	NODE_EACH (key, root)
		if (strchr(key->name, '/'))
			return true;
	return !root->first;
}

static void refuse_settings_file(const struct node *root)
{
	NODE_EACH (key, has_paths(root) ? NULL : root) {
		bool is_setting = key->kind == NODE_SCALAR || key->kind == NODE_LIST;

		NODE_EACH (value, key)
			is_setting |= value->kind == NODE_MAP && !node_find(value, "value");
		if (is_setting) {
			failure.hint = LOAD_HINT;
			fail_at(node_place(key),
				"expected a key's path with a map of its properties");
		}
	}
}

static int compare_entries(const void *a, const void *b)
{
	return strcmp(((const struct entry *)a)->folded, ((const struct entry *)b)->folded);
}

static void read_entries(struct plan *plan, const struct node *root)
{
	refuse_settings_file(root);
	NODE_EACH (key, root)
		plan->count++;
	plan->entries = allocated(calloc(plan->count + 1, sizeof(*plan->entries)));

	struct entry *entry = plan->entries;

	NODE_EACH (key, root)
		if (gather(check_key, (void *)key))
			*entry++ = (struct entry){ .folded = key_fold(key_normalize(key->name)),
						   .node = key };
	plan->count = (size_t)(entry - plan->entries);
	qsort(plan->entries, plan->count, sizeof(*entry), compare_entries);
	/* The same name twice has been reported already. */
	for (entry = plan->entries + 1; entry < plan->entries + plan->count; entry++)
		if (compare_entries(entry - 1, entry) == 0 &&
		    strcasecmp(entry[-1].node->name, entry->node->name) != 0)
			gather_at(node_place(entry->node), "this key is also on line %u",
				  entry[-1].node->name_position.line);
}

/* The first entry that does not sort before `folded`; its path is NULL at the end. */
static struct entry *entry_from(const struct plan *plan, const char *folded)
{
	size_t low = 0, high = plan->count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (strcmp(plan->entries[middle].folded, folded) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return &plan->entries[low];
}

static struct entry *entry_at(const struct plan *plan, const char *path)
{
	const char *folded = key_fold(path);
	struct entry *entry = entry_from(plan, folded);

	return entry->folded && strcmp(entry->folded, folded) == 0 ? entry : NULL;
}

static bool has_entries_below(const struct plan *plan, const char *path)
{
	const char *prefix = scratch_printf("%s/", key_fold(path));
	const char *next = entry_from(plan, prefix)->folded;

	return next && strncmp(next, prefix, strlen(prefix)) == 0;
}

/* The property that a value in the file is for: its id if it gives one, else its name. */
static const char *property_of(const struct node *value)
{
	const struct node *id = value->kind == NODE_MAP ? node_find(value, "id") : NULL;

	return id && strcmp(node_text(id), "0") != 0 ? id->text : value->name;
}

static bool is_number(const char *text, uint64_t expected)
{
	uint64_t number;

	return text_to_number(span_of(text), &number) && number == expected;
}

/* A scope may also have the name in another case, so there only the exact spelling is sure. */
static bool is_for(const char *property, const mb_record *record)
{
	static const char unknown[] = "UnknownName_";

	if (record->marks & MB_MARK_SCOPED)
		return strcmp(property, record->name) == 0;
	if (strcasecmp(property, record->name) == 0)
		return true;
	if (strncasecmp(property, unknown, strlen(unknown)) == 0)
		property += strlen(unknown);
	return is_number(property, record->id);
}

static const char *header_word(const struct node *map, const char *name)
{
	const struct node *node = node_find(map, name);

	return node ? node_text(node) : "-";
}

static bool header_matches(const struct node *value, const mb_record *record)
{
	if (value->kind != NODE_MAP)
		return !(record->marks & (MB_MARK_CUSTOM | MB_MARK_UNFIT));
	return strcasecmp(header_word(value, "type"), type_name(record->value.type)) == 0 &&
	       is_number(header_word(value, "user_type"), record->user_type) &&
	       is_number(header_word(value, "attributes"), record->attributes);
}

/* False where only the daemon can tell, as for another spelling of the same number. */
static bool data_matches(const struct node *data, const mb_record *record)
{
	if (record_is_secret(record) ||
	    (data->kind == NODE_LIST) != (shape_of(record) == SHAPE_LIST))
		return false;
	if (shape_of(record) == SHAPE_NUMBER)
		return is_number(data->text, record->value.dword) ||
		       (record->text && strcasecmp(data->text, record->text) == 0);

	mb_names lines = record_lines(record);
	size_t count = 0;

	if (data->kind == NODE_SCALAR)
		return strcmp(data->text, lines.items[0]) == 0;
	NODE_EACH (item, data)
		if (count == lines.count || strcmp(item->text, lines.items[count++]) != 0)
			return false;
	return count == lines.count;
}

/* The daemon would take the one item of [5] for the whole of a json value. */
static bool is_json_in_brackets(const struct plan *plan, const char *path, const struct node *value)
{
	if (value->kind != NODE_LIST || !value->first || value->first->next ||
	    !json_parse_value(value->first->text))
		return false;

	CLEANUP(definitions_deinit)
	struct definitions scope = definitions_try(session(), plan->draft.handle, path);
	const struct definition *definition = definition_find(&scope, value->name);

	return definition && definition->syntax == SYNTAX_JSON;
}

static void apply_value(struct plan *plan, const char *path, const struct node *value,
			const mb_records *records)
{
	const struct node *data = value->kind == NODE_MAP ? node_find(value, "value") : value;
	const char *property = property_of(value);
	struct request request = { 0 };

	if (data->kind == NODE_NULL)
		return;
	for (size_t i = 0; records && i < records->count; i++) {
		const mb_record *record = &records->items[i];

		if (is_for(property, record) && header_matches(value, record) &&
		    data_matches(data, record))
			return;
	}
	if (plan->queue.mode != SEND_SINGLY && is_json_in_brackets(plan, path, value))
		gather_at(node_place(value), "%s is json, which is written here as text, in quotes",
			  value->name);
	request_add(&request, data == value ? "SETDATA" : "SETRECORD", "LAST", path, property);
	if (data != value)
		request_add(&request, header_word(value, "type"), header_word(value, "user_type"),
			    header_word(value, "attributes"));
	if (data->kind == NODE_SCALAR)
		request_add(&request, data->text);
	NODE_EACH (item, data)
		request_add(&request, item->text);
	request_batch(&request, queue_next(&plan->queue, value));
}

/* `records` is NULL for a key that does not exist. */
static void apply_key(struct plan *plan, struct entry *entry, const mb_records *records)
{
	const char *path = draft_path(&plan->draft, key_normalize(entry->node->name));

	entry->done = true;
	if (!records) {
		mb_batch_add_key(queue_next(&plan->queue, entry->node), path, NULL);
		if (plan->queue.mode == SEND_SINGLY && !queue_flush(&plan->queue))
			return;
	}
	NODE_EACH (value, entry->node)
		apply_value(plan, path, value, records);
}

static bool apply_if_listed(void *context, const char *path, const mb_records *records)
{
	struct plan *plan = context;
	struct entry *entry = entry_at(plan, path);

	if (entry)
		apply_key(plan, entry, records);
	return --plan->keys_to_scan > 0 && plan->queue.mode != SEND_STOPPED;
}

/* Pages through the subtree for as long as that is the cheaper way to meet the file's keys. */
static void apply_entries(struct plan *plan)
{
	plan->keys_to_scan = PAGING_GAIN * (plan->count + 1);

	bool saw_all = !key_exists(session(), plan->draft.handle, "") ||
		       draft_walk(&plan->draft, plan->draft.path, 0, apply_if_listed, plan);

	for (struct entry *entry = plan->entries; entry->folded && plan->queue.mode != SEND_STOPPED;
	     entry++) {
		OWNED mb_records *records = NULL;
		void *mark = scratch_mark();

		if (!entry->done && !saw_all)
			mb_get_all_data(session(), plan->draft.handle,
					draft_path(&plan->draft, key_normalize(entry->node->name)),
					0, 0, MB_NONE, &records);
		if (!entry->done)
			apply_key(plan, entry, records);
		progress_count_keys((size_t)(entry - plan->entries));
		scratch_release(mark);
	}
	queue_flush(&plan->queue);
}

static void find_every_refusal(struct plan *plan)
{
	plan->queue.mode = SEND_SINGLY;
	for (struct entry *entry = plan->entries; entry->folded; entry++)
		entry->done = false;
	apply_entries(plan);
}

static bool is_listed(const struct entry *entry, const mb_record *record)
{
	NODE_EACH (value, entry ? entry->node : NULL)
		if (is_for(property_of(value), record) ||
		    (value->kind == NODE_NULL && strcasecmp(value->name, record->name) == 0))
			return true;
	return false;
}

static bool prune_key(void *context, const char *path, const mb_records *records)
{
	struct plan *plan = context;
	const struct entry *entry = entry_at(plan, path);
	const char *relative = draft_path(&plan->draft, path);

	if (entry || has_entries_below(plan, path) || key_is_root(key_below(plan->prune, path))) {
		for (const mb_record *record = records->items;
		     record < records->items + records->count; record++)
			if (!is_listed(entry, record))
				mb_batch_delete_data(queue_next(&plan->queue, NULL), relative,
						     number_text(record->id));
	} else if (plan->removals.size == 0 ||
		   !key_below(plan->removals.data + plan->last_removal, relative)) {
		warn_before_removal(&plan->draft, path);
		plan->last_removal = plan->removals.size;
		buffer_append(&plan->removals, relative, strlen(relative) + 1);
	}
	return true;
}

static void prune(struct plan *plan)
{
	if (!key_exists(session(), plan->draft.handle, draft_path(&plan->draft, plan->prune)))
		return;
	draft_walk(&plan->draft, plan->prune, 0, prune_key, plan);
	for (size_t at = 0; at < plan->removals.size; at += strlen(plan->removals.data + at) + 1)
		mb_batch_delete_key(queue_next(&plan->queue, NULL), plan->removals.data + at);
	queue_flush(&plan->queue);
	buffer_deinit(&plan->removals);
}

/* Spelt as in the file, since the key may be a new one. */
static const char *scope_of(const struct plan *plan)
{
	const char *scope = NULL;

	for (const struct entry *entry = plan->entries; entry->folded; entry++)
		scope = key_common_ancestor(scope, key_normalize(entry->node->name));
	return plan->prune ? key_common_ancestor(scope, plan->prune) : scope;
}

static void check_unchanged(const struct plan *plan, uint64_t since)
{
	struct precondition precondition = { 0 };

	if (plan->prune)
		precondition_add(&precondition, plan->prune, true);
	for (const struct entry *entry = plan->entries; entry->folded; entry++)
		precondition_add(&precondition, entry->folded, false);
	precondition_check(&precondition, &plan->draft, since);
}

static const struct node *read_keys(const char *file)
{
	const struct file_format *format = format_of_file(file);

	if (format && !(format->traits & HAS_TYPES))
		failure.hint = LOAD_HINT;

	const struct node *root = document_read(
		file, "a map from the paths of keys to their properties, as 'mbctl dump' prints");

	failure.hint = NULL;
	return root;
}

static int run_apply(const struct invocation *invocation)
{
	const char *prune_path = option_text(invocation, OPTION_PRUNE);
	struct plan plan = { .prune = prune_path ? key_normalize(prune_path) : NULL };
	int status;

	if (prune_path && !*prune_path)
		fail_usage(invocation, "--prune needs a key's path");
	read_entries(&plan, read_keys(invocation->arguments[0]));

	const char *scope = scope_of(&plan);

	if (scope) {
		plan.draft = draft_open(scope, true);
		if (option_given(invocation, OPTION_IF_UNCHANGED))
			check_unchanged(&plan, option_number(invocation, OPTION_IF_UNCHANGED, 0));
		if (plan.prune)
			prune(&plan);
		apply_entries(&plan);
		if (plan.queue.mode == SEND_STOPPED)
			find_every_refusal(&plan);
		status = draft_finish(&plan.draft, invocation);
	} else {
		fail_if_gathered();
		status = print_outcome(&(mb_outcome){ 0 }, option_given(invocation, OPTION_DRY_RUN),
				       NULL);
	}
	free(plan.entries);
	return status;
}

const struct verb apply_verbs[] = {
	{ .name = "apply",
	  .arguments = "FILE",
	  .options = WITH(PRUNE) | WITH(IF_UNCHANGED) | WITH_OUTCOME | WITH(PASS_GUARDS),
	  .summary = "make the tree match a YAML or JSON file",
	  .details = "The file, or standard input for -, has the shape that dump prints. It is "
		     "committed whole or not at all, and applying it again changes nothing. A null "
		     "leaves the value as it is. The schema gives each value its type, so \"no\" "
		     "and \"007\" stay text where text is expected. YAML aliases are refused. The "
		     "file can be up to 1000 MiB. For an application's own file, see load.",
	  .examples = "apply site.yaml --dry-run\n"
		      "apply site.yaml --prune /LM/W3SVC/1",
	  .run = run_apply },
	{ 0 },
};
