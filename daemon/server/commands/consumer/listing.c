/* Who a consumer is comes from the kernel, and only its name and its message from itself. */
#include "daemon/server/commands/consumer/listing.h"

#include "daemon/base/memory.h"
#include "daemon/server/commands/steps.h"

#include <inttypes.h>
#include <sys/param.h>

struct consumer_row consumer_row(const struct consumer *consumer)
{
	return (struct consumer_row){
		.name = span_of(consumer->name),
		.path = span_of(consumer->path),
		.user = span_of(consumer->author.user),
		.program = span_of(consumer->author.program),
		.message = span_of(consumer->last.failure ? consumer->last.failure : ""),
		.pid = consumer->author.pid,
		.state = consumer_state(consumer),
		.first = consumer->about.first,
		.last = consumer->about.last,
		.is_gone = !consumer->session,
		.has_secrets = consumer->has_secrets,
		.reads_below = consumer->reads_below,
	};
}

static bool may_see(const struct call *call, const struct consumer_row *row, unsigned rights)
{
	CLEANUP(memory_release) char *key = memory_string(row->path);

	return (row->reads_below ? call_may_subtree : call_may)(call, key, rights);
}

bool consumer_row_is_about(const struct call *call, const struct consumer_row *row,
			   const char *path)
{
	CLEANUP(memory_release) char *key = memory_string(row->path);

	return (path_below(path, key) || (row->reads_below && path_below(key, path))) &&
	       may_see(call, row, RIGHT_READ);
}

void consumer_row_withhold(const struct call *call, struct consumer_row *row,
			   const struct consumer *local)
{
	bool is_own = local && local->author.uid == call->session->author.uid;

	if (row->message.size > 0 && row->has_secrets && !is_own &&
	    !may_see(call, row, RIGHT_SECRETS))
		row->message = span_of("(its message is for those who may see secrets)");
}

static void entry_printable(struct call *call, const char *name, struct span text)
{
	CLEANUP(buffer_deinit) struct buffer printable = { 0 };

	text_append_printable(&printable, text);
	entry_string(call, name, buffer_string(&printable));
}

void consumer_row_render(struct call *call, const struct consumer_row *row)
{
	render_map(call, 10);
	entry_printable(call, "name", row->name);
	entry_printable(call, "path", row->path);
	entry_number(call, "pid", row->pid);
	entry_printable(call, "user", row->user);
	entry_printable(call, "program", row->program);
	entry_string(call, "state", consumer_state_name((enum consumer_state)row->state));
	entry_number(call, "number", row->last);
	entry_number(call, "first", row->first);
	entry_number(call, "ended", row->is_gone);
	entry_printable(call, "message", row->message);
}

void consumers_render(struct call *call, const char *path)
{
	size_t start = call->out->size, count = 0;

	EACH_CONSUMER (consumer, call->services->consumers) {
		struct consumer_row row = consumer_row(consumer);

		if (!consumer_row_is_about(call, &row, path))
			continue;
		consumer_row_withhold(call, &row, consumer);
		consumer_row_render(call, &row);
		count++;
	}
	resp_wrap_array(call->out, start, count);
}

void consumer_row_explain(const struct consumer_row *row, size_t most_bytes, struct buffer *out)
{
	uint64_t first = row->first, last = row->last;

	buffer_printf(out, "%.*s (user %.*s%s) does not follow %.*s", QUOTE(row->name),
		      QUOTE(row->user), row->is_gone ? ", now ended" : "", QUOTE(row->path));
	if (first && first < last)
		buffer_printf(out, " after changes %" PRIu64 " to %" PRIu64, first, last);
	else if (first)
		buffer_printf(out, " after change %" PRIu64, first);
	buffer_printf(out, ": %.*s", (int)MIN(most_bytes, row->message.size), row->message.data);
	if (first)
		buffer_printf(out, "; `mbctl rollback --change %" PRIu64 "` on this host undoes %s",
			      first, first < last ? "the first" : "that change");
	if (first && first < last)
		buffer_append_string(out, ", and `mbctl log` lists the others");
}

bool share_is_about(const struct call *call, const struct share *share, const char *path)
{
	if (path_below(share->path, path))
		return call_reads_into(call, path);
	return path_below(path, share->path) && call_reads_into(call, share->path);
}

bool run_consumers(struct call *call)
{
	const char *path = call->target.path.data;
	size_t count = 0;

	if (!call_reads_into(call, path))
		return call_require(call, path, RIGHT_READ);
	render_map(call, 2);
	resp_string(call->out, "consumers");
	consumers_render(call, path);
	resp_string(call->out, "shares");

	size_t start = call->out->size;

	EACH_SHARE (share, call->snapshot->shares) {
		if (!share_is_about(call, share, path))
			continue;
		resp_string(call->out, share->name);
		count++;
	}
	resp_wrap_array(call->out, start, count);
	return true;
}
