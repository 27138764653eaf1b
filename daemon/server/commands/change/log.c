/*
 * LOG: the transactions that match a query, newest first.
 *
 * Whether a change above the key reached it depends on the values along the path at that time. With
 * INHERITED those are wound back as the journal is read, and the session keeps them for the next
 * page.
 */
#include "daemon/base/memory.h"
#include "daemon/server/commands/change/change_filter.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/journal/journal_read.h"

enum {
	DEFAULT_LOG_COUNT = 100
};

struct log_query {
	struct call *call;
	uint64_t since_time, before, count, show;
	struct moment until;
	struct span property, user; /* their data is NULL for any */
	uint64_t id;		    /* that the property has in the global schema, or UINT64_MAX */
	struct change_filter filter;
	struct key *path_values; /* or NULL */
	size_t start, rendered;
};

static void query_deinit(struct log_query *query)
{
	change_filter_deinit(&query->filter);
	key_unref(query->path_values);
}

static bool is_by(const struct transaction *transaction, struct span user)
{
	const struct author *author = &transaction->author;
	const char *proposer = transaction->stored.proposer;
	uint64_t uid;

	return !user.data || span_equal(user, span_of(author->user)) ||
	       (*author->login && span_equal(user, span_of(author->login))) ||
	       (proposer && span_equal(user, span_of(proposer))) ||
	       (text_to_number(user, &uid) && uid == author->uid);
}

static bool nests_under(struct span name, struct span map)
{
	return name.size > map.size && name.data[map.size] == '.' &&
	       strncasecmp(name.data, map.data, map.size) == 0;
}

/* A map's name stands for its members, and a null in the place of a map hides them. */
static bool is_about(const struct log_query *query, const struct change *change)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };
	const struct value *value = change->kind == CHANGE_VALUE ? change_value(change) : NULL;

	if (!value || value->kind == VALUE_COMMENT || value->kind == VALUE_RAW)
		return false;
	if (value->is_scoped)
		buffer_append_string(&name, value_name(value));
	else
		value_print_name(query->call->snapshot->schema, value, &name);
	return (value->kind != VALUE_UNKNOWN && value->id == query->id) ||
	       text_is(query->property, buffer_string(&name)) ||
	       nests_under(buffer_span(&name), query->property) ||
	       ((value_is_null(change->before) || value_is_null(change->after)) &&
		nests_under(query->property, buffer_span(&name)));
}

static void keep_property(const struct log_query *query, struct match *match)
{
	size_t count = 0;

	for (size_t i = 0; i < match->count; i++)
		if (is_about(query, &match->transaction->changes.items[match->indexes[i]]))
			match->indexes[count++] = match->indexes[i];
	match->count = count;
	count = 0;
	for (size_t i = 0; i < match->result_count; i++)
		if (is_about(query, match->results[i]))
			match->results[count++] = match->results[i];
	match->result_count = count;
}

static bool redefines_property(const struct log_query *query, const struct transaction *transaction)
{
	const struct schema *old = transaction->old_schema, *new = transaction->schema;

	return old && new &&
	       !property_equal(schema_property_called(old, query->property),
			       schema_property_called(new, query->property));
}

static void render_if_wanted(struct log_query *query, const struct transaction *transaction)
{
	struct change_filter *filter = &query->filter;

	if (transaction->number >= query->before || transaction->time < query->since_time ||
	    transaction_is_after(transaction, query->until) || !is_by(transaction, query->user) ||
	    !change_filter_offer(filter, transaction))
		return;

	struct match *match = &filter->matches[0];
	bool has_no_changes =
		match->count + match->result_count == 0; /* such as one of the schema */

	change_filter_drop_shadowed(filter, query->path_values);
	if (query->property.data) {
		keep_property(query, match);
		has_no_changes = redefines_property(query, transaction);
	}
	if (match->count + match->result_count > 0 || has_no_changes) {
		match_render(query->call, match, query->show);
		query->rendered++;
	}
	change_filter_drop_first(filter, 1);
	filter->has_ancestors = false;
}

static bool visit(void *context, const struct transaction *transaction)
{
	struct log_query *query = context;
	const struct call *call = query->call;

	render_if_wanted(query, transaction);
	if (query->path_values)
		path_values_undo(&query->path_values, query->filter.path, transaction);
	return query->rendered < query->count &&
	       call->out->size - query->start <= call->limits->output_bytes;
}

/* Gives the change number from which the journal has to be read for them. */
static uint64_t find_path_values(struct log_query *query, uint64_t latest)
{
	const struct watch_position *position = &query->call->session->watched;
	const struct snapshot *now = query->call->snapshot;

	if (position->path_values && position->number >= latest &&
	    strcmp(position->path, query->filter.path) == 0) {
		query->path_values = key_ref(position->path_values);
		return position->number;
	}
	query->path_values = path_values_new(now->tree, query->filter.path);
	return now->number;
}

static void keep_path_values(const struct log_query *query, uint64_t number)
{
	struct watch_position *position = &query->call->session->watched;

	key_unref(position->path_values);
	free(position->path);
	*position = (struct watch_position){ memory_string(span_of(query->filter.path)), number,
					     key_ref(query->path_values) };
}

/* A flag is found by its flag word. */
static uint64_t find_id(const struct schema *schema, struct span property)
{
	const struct flag *flag = NULL;
	const struct property *global = schema_property_named(schema, property, &flag);
	uint64_t id;

	if (global)
		return global->id;
	return text_to_number(property, &id) ? id : UINT64_MAX;
}

static bool read_query(struct call *call, struct log_query *query, uint64_t *since)
{
	const char *path = call->target.path.data;

	*query = (struct log_query){
		.call = call,
		.before = UINT64_MAX,
		.count = DEFAULT_LOG_COUNT,
		.show = DEFAULT_SHOW,
		.until.value = UINT64_MAX,
		.property = option_text(call, OPTION_PROPERTY),
		.user = option_text(call, OPTION_USER),
		.filter = { .path = path,
			    .with_inherited = call_has(call, OPTION_INHERITED),
			    .schema = call->snapshot->schema,
			    .requester =
				    call_has(call, OPTION_INHERITED) ? call_requester(call) : NULL,
			    .is_one_key = !call_may_subtree(call, path, RIGHT_READ) },
		.start = call->out->size,
	};
	if (query->property.data)
		query->id = find_id(call->snapshot->schema, query->property);
	return option_number(call, OPTION_SINCE, since) &&
	       option_number(call, OPTION_SINCETIME, &query->since_time) &&
	       option_number(call, OPTION_BEFORE, &query->before) &&
	       option_number(call, OPTION_COUNT, &query->count) &&
	       option_number(call, OPTION_SHOW, &query->show) &&
	       (!call_has(call, OPTION_UNTIL) ||
		argument_moment(call, call->options[OPTION_UNTIL], &query->until));
}

bool run_log(struct call *call)
{
	CLEANUP(query_deinit) struct log_query query = { 0 };
	struct journal_scan scan = { .until = call->snapshot->number,
				     .visit = visit,
				     .context = &query };

	if (!read_query(call, &query, &scan.since))
		return false;
	if (query.before <= scan.until)
		scan.until = query.before - (query.before > 0);
	if (!query.until.is_time && query.until.value < scan.until)
		scan.until = query.until.value;
	if (query.filter.with_inherited)
		scan.until = find_path_values(&query, scan.until);
	if (query.count > 0 && !journal_read_back(call->folder, &scan, &call->error))
		return false;
	if (query.count > 0 && query.path_values && !scan.gap)
		keep_path_values(&query, scan.last);
	resp_wrap_array(call->out, query.start, query.rendered);
	return true;
}
