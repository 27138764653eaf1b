/* Makes requests to the daemon and to etcd, sorts and logs their failures, and fetches jobs. */
#include "client/mbshare/worker.h"

#include "protocol/clock.h"
#include "protocol/program.h"
#include <stdio.h>
#include <stdlib.h>

enum {
	MOST_WORDS = 8,
	BUSY_MS = 1000,			 /* between two signs of life */
	MOST_ARGUMENT_BYTES = 32 * 1024, /* well within any usual limits.request_bytes */
};

/* A transfer can take any time, and the daemon gives up on an agent that is silent. */
static void say_busy(void *context)
{
	struct worker *worker = context;
	char number[24];

	if (!(worker->job || worker->keeps_in_touch) || !worker->daemon ||
	    clock_ms() < worker->told_ms + BUSY_MS)
		return;
	snprintf(number, sizeof(number), "%" PRIu64, worker->job);

	const char *busy[] = { "SHAREBUSY", number }, *report[] = { "SHAREREPORT", worker->share };

	mb_command(worker->daemon, 2, worker->job ? busy : report, NULL, NULL);
	worker->told_ms = clock_ms();
}

void worker_init(struct worker *worker, const struct settings *settings, const char *share)
{
	*worker = (struct worker){ .settings = settings, .etcd = etcd_new(&settings->etcd) };
	snprintf(worker->share, sizeof(worker->share), "%s", share);
	etcd_set_tick(worker->etcd, say_busy, worker);
}

void worker_drop_downloads(struct worker *worker)
{
	buffer_deinit(&worker->downloads.blob_key);
	buffer_deinit(&worker->downloads.blob);
	buffer_deinit(&worker->downloads.snapshot);
	buffer_deinit(&worker->downloads.bundle);
}

void worker_deinit(struct worker *worker)
{
	worker_drop_downloads(worker);
	mb_disconnect(worker->daemon);
	etcd_free(worker->etcd);
}

bool worker_fail(struct worker *worker, enum fault fault, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(worker->failure, sizeof(worker->failure), format, arguments);
	va_end(arguments);
	worker->fault = fault;
	return false;
}

static bool daemon_did(struct worker *worker, mb_status status)
{
	bool is_away = daemon_is_away(status) || status >= MB_NO_DAEMON;

	worker->status = status;
	return status == MB_OK || worker_fail(worker, is_away ? FAULT_DAEMON : FAULT_REFUSED, "%s",
					      mb_error(worker->daemon));
}

/* From then on the library connects again by itself. */
static bool is_connected(struct worker *worker)
{
	return worker->daemon ||
	       daemon_did(worker, mb_connect(worker->settings->socket, &worker->daemon));
}

bool worker_ask(struct worker *worker, const struct span *words, size_t count, mb_reply **reply)
{
	const char *texts[MOST_WORDS];
	size_t sizes[MOST_WORDS];

	for (size_t i = 0; i < count; i++) {
		texts[i] = words[i].data;
		sizes[i] = words[i].size;
	}
	return is_connected(worker) &&
	       daemon_did(worker, mb_command(worker->daemon, count, texts, sizes, reply));
}

bool worker_send(struct worker *worker, const struct span *words, size_t count, struct span bundle,
		 mb_reply **reply)
{
	struct span all[MOST_WORDS];

	memcpy(all, words, count * sizeof(*words));
	if (bundle.size <= MOST_ARGUMENT_BYTES) {
		all[count] = bundle;
		return worker_ask(worker, all, count + 1, reply);
	}
	all[count] = span_of("");
	all[count + 1] = span_of("UPLOADED");
	return is_connected(worker) &&
	       daemon_did(worker, mb_upload(worker->daemon, bundle.data, bundle.size)) &&
	       worker_ask(worker, all, count + 2, reply);
}

bool worker_download(struct worker *worker, mb_file **file)
{
	return daemon_did(worker, mb_download(worker->daemon, file));
}

bool worker_transact(struct worker *worker, const struct etcd_transaction *transaction,
		     size_t bytes, struct etcd_answer *answer)
{
	if (bytes > 0 && worker->before_transfer)
		worker->before_transfer(worker->context);

	uint64_t timeout_ms = worker->settings->timeout_ms + bytes / SHARE_BYTES_PER_MS;
	enum etcd_result result =
		etcd_transact(worker->etcd, transaction, (uint32_t)timeout_ms, answer);

	return result == ETCD_ANSWERED ||
	       worker_fail(worker, result == ETCD_UNKNOWN ? FAULT_UNKNOWN : FAULT_ETCD, "%s",
			   etcd_error(worker->etcd));
}

bool worker_perform(struct worker *worker, const struct etcd_operation *operations, size_t count,
		    size_t bytes, struct etcd_answer *answer)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer unused = { 0 };
	struct etcd_transaction transaction = { .success = operations, .success_count = count };

	return worker_transact(worker, &transaction, bytes, answer ? answer : &unused);
}

void log_line(int priority, const char *share, const char *format, ...)
{
	CLEANUP(buffer_deinit) struct buffer prefix = { 0 };
	va_list arguments;

	if (getenv("JOURNAL_STREAM"))
		buffer_printf(&prefix, "<%d>", priority);
	else
		buffer_append_string(&prefix, "mbshare: ");
	if (share)
		buffer_printf(&prefix, "share %s: ", share);
	va_start(arguments, format);
	program_say(buffer_string(&prefix), format, arguments);
	va_end(arguments);
}

void log_once(struct logged_failure *logged, const char *share, const char *text,
	      const char *mended)
{
	if (!text && *logged->text)
		log_line(LOG_NOTICE, share, "%s", mended);
	if (text && strncmp(logged->text, text, sizeof(logged->text) - 1) != 0)
		log_line(LOG_ERR, share, "%s", text);
	snprintf(logged->text, sizeof(logged->text), "%s", text ? text : "");
}

/* A thread notices within this that it should end. */
static const char wait_ms[] = "1000";

bool job_await(struct worker *worker, const char *share, struct job *job)
{
	*job = (struct job){ 0 };
	worker->job = 0;
	if (!worker_ask(worker,
			SPANS(span_of("SHAREJOB"), span_of(worker->settings->host), span_of(share),
			      span_of(wait_ms)),
			&job->reply))
		return false;
	if (mb_reply_type_of(job->reply) != MB_REPLY_MAP) {
		job_deinit(job);
		return true;
	}
	worker->job = field_number(job->reply, "job");
	worker->told_ms = clock_ms();
	job->kind = field_text(job->reply, "kind");
	job->share = field_text(job->reply, "name");
	job->mine = field_bytes(job->reply, "mine");
	job->head = field_bytes(job->reply, "head");
	job->records = field_bytes(job->reply, "records");
	job->size = field_number(job->reply, "size");
	job->is_read_only = field_number(job->reply, "read_only");
	return true;
}

bool job_get_records(struct worker *worker, struct job *job)
{
	if (job->records.size == job->size)
		return true;
	if (!worker_download(worker, &job->download))
		return false;
	job->records = (struct span){ job->download->data, job->download->size };
	return job->records.size == job->size ||
	       worker_fail(worker, FAULT_DAEMON, "the daemon went away in the middle of a job");
}

void job_deinit(struct job *job)
{
	mb_free(job->reply);
	mb_free(job->download);
	*job = (struct job){ 0 };
}

bool job_answer(struct worker *worker, const struct job *job, enum share_verdict verdict,
		struct span records)
{
	char number[24];

	snprintf(number, sizeof(number), "%" PRIu64, field_number(job->reply, "job"));
	worker->job = 0;
	return worker_send(worker,
			   SPANS(span_of("SHAREDONE"), span_of(number),
				 span_of(share_verdict_name(verdict)),
				 span_of(verdict > VERDICT_LOST ? worker->failure : "")),
			   records, NULL);
}
