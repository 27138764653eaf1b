/* SHAREJOB and SHAREDONE. */
#include "client/mbshare/job.h"

#include <stdio.h>

/* A thread notices within this that it should end. */
static const char wait_ms[] = "1000";

bool job_await(struct worker *worker, const char *share, struct job *job)
{
	*job = (struct job){ 0 };
	if (!worker_ask(worker,
			SPANS(span_of("SHAREJOB"), span_of(worker->settings->host), span_of(share),
			      span_of(wait_ms)),
			&job->reply))
		return false;
	if (mb_reply_type_of(job->reply) != MB_REPLY_MAP) {
		job_deinit(job);
		return true;
	}
	job->kind = field_text(job->reply, "kind");
	job->share = field_text(job->reply, "name");
	job->mine = field_bytes(job->reply, "mine");
	job->head = field_bytes(job->reply, "head");
	job->records = field_bytes(job->reply, "records");
	job->size = field_number(job->reply, "size");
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
	return worker_send(worker,
			   SPANS(span_of("SHAREDONE"), span_of(number),
				 span_of(share_verdict_name(verdict)),
				 span_of(verdict > VERDICT_LOST ? worker->failure : "")),
			   records, NULL);
}
