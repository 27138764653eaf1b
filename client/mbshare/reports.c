/*
 * A report is attached to a lease, so etcd deletes that of a host which is gone. Leases are never
 * kept alive: a report takes a new one once the last has aged.
 *
 * A report is written only over the one that the agent expects there. Otherwise a request that a
 * paused member had held up could bring an older report back, and a host of the same name could be
 * overwritten unseen.
 */
#include "client/mbshare/reports.h"

#include "client/mbshare/layout.h"
#include "protocol/clock.h"

enum {
	MOST_HOSTS = 20000,
	ATTEMPTS = 4,
	/* In a lease's life. One report can thus be missed before the last expires. */
	LEASES_PER_LIFE = 10,
	MOST_PAUSE_PERCENT = 40,
};

void reporter_deinit(struct reporter *reporter)
{
	buffer_deinit(&reporter->last);
}

static uint64_t life_ms(const struct settings *settings)
{
	return settings->expire_seconds * 1000;
}

uint32_t report_pause_ms(const struct settings *settings)
{
	return with_jitter((uint32_t)(life_ms(settings) * MOST_PAUSE_PERCENT / 100));
}

static struct key report_key(const struct worker *worker, struct span host)
{
	return key_named(worker, "hosts/%.*s", (int)host.size, host.data);
}

static bool grant(struct worker *worker, uint64_t seconds, int64_t *lease)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	bool granted = worker_transact(
		worker, &(struct etcd_transaction){ .lease_seconds = (int64_t)seconds }, 0,
		&answer);

	*lease = answer.lease;
	return granted;
}

static void remember(struct reporter *reporter, struct span value)
{
	reporter->last.size = 0;
	buffer_append(&reporter->last, value.data, value.size);
}

/* If etcd answers, `last` is what it has now. */
static bool put_if(struct worker *worker, struct reporter *reporter, enum etcd_test test,
		   struct span value)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	struct key key = report_key(worker, span_of(worker->settings->host));
	struct etcd_compare compare = { test, key_span(&key), buffer_span(&reporter->last) };
	struct etcd_operation put = put_one(&key, value), get = get_one(&key);

	if (!reporter->lease ||
	    clock_ms() >= reporter->lease_ms + life_ms(worker->settings) / LEASES_PER_LIFE) {
		reporter->lease_ms = clock_ms();
		if (!grant(worker, worker->settings->expire_seconds, &reporter->lease))
			return false;
	}
	put.lease = reporter->lease;
	if (!worker_transact(
		    worker,
		    &(struct etcd_transaction){ &compare, &put, &get, 1, 1, .failure_count = 1 }, 0,
		    &answer)) {
		reporter->lease = 0; /* etcd may have lost it */
		return false;
	}
	remember(reporter, answer.succeeded ? value : only_value(answer.ranges));
	return true;
}

bool report_replace(struct worker *worker, struct reporter *reporter, struct span value)
{
	return put_if(worker, reporter, ETCD_IS_PRESENT, value);
}

bool report_write(struct worker *worker, struct reporter *reporter, const char *warning,
		  mb_reply **view)
{
	for (unsigned attempt = 0; attempt < ATTEMPTS; attempt++) {
		struct span record = field_bytes(*view, "report");

		/* An evicted host says so, but stays off the list once it has been taken off. */
		if (field_number(*view, "evicted"))
			return report_replace(worker, reporter, record);
		if (!put_if(worker, reporter, reporter->last.size ? ETCD_VALUE_IS : ETCD_IS_ABSENT,
			    record))
			return false;
		if (span_equal(buffer_span(&reporter->last), record))
			return true;
		mb_free(*view);
		*view = NULL;
		if (!worker_ask(worker,
				SPANS(span_of("SHAREREPORT"), span_of(worker->share), span_of(""),
				      span_of(warning), buffer_span(&reporter->last)),
				view))
			return false;
	}
	return worker_fail(worker, FAULT_REFUSED,
			   "other hosts keep writing reports under this one's name");
}

/*
 * A host of 1.1.0 takes no lease. Its report is given one here, which the host undoes with its next
 * report, if it is still there. Whatever fails is left to the next listing.
 */
static void lease_bare_reports(struct worker *worker, const struct etcd_range *reports)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	struct etcd_compare compares[SHARE_MOST_GROUPED];
	struct etcd_operation puts[SHARE_MOST_GROUPED];
	size_t count = 0;
	int64_t lease = 0;

	for (size_t i = 0; i < reports->count && count < SHARE_MOST_GROUPED; i++) {
		const struct etcd_pair *pair = &reports->pairs[i];

		if (pair->lease)
			continue;
		if (!lease && !grant(worker, SHARE_USUAL_EXPIRE_SECONDS, &lease))
			return;
		compares[count] = (struct etcd_compare){ ETCD_VALUE_IS, pair->key, pair->value };
		puts[count++] = (struct etcd_operation){
			.verb = ETCD_PUT, .key = pair->key, .value = pair->value, .lease = lease
		};
	}
	if (count > 0)
		worker_transact(worker,
				&(struct etcd_transaction){ .compares = compares,
							    .compare_count = count,
							    .success = puts,
							    .success_count = count },
				0, &answer);
}

bool reports_list(struct worker *worker, struct buffer *bundle)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	struct key hosts = report_key(worker, span_of("")), end = key_after(hosts);
	struct etcd_operation operation = get_range(&hosts, &end, MOST_HOSTS);

	if (!worker_perform(worker, &operation, 1, 0, &answer))
		return false;
	if (answer.ranges->has_more)
		return worker_fail(worker, FAULT_REFUSED, "the share has more than %d hosts",
				   MOST_HOSTS);
	for (size_t i = 0; i < answer.ranges->count; i++) {
		const struct etcd_pair *pair = &answer.ranges->pairs[i];

		bundle_add(bundle, (struct span){ pair->key.data + hosts.size,
						  pair->key.size - hosts.size });
		bundle_add(bundle, pair->value);
	}
	lease_bare_reports(worker, answer.ranges);
	return true;
}

enum share_verdict report_remove(struct worker *worker, struct span host)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	struct key key = report_key(worker, host);
	struct etcd_operation operations[] = { get_one(&key), delete_range(&key, NULL) };

	if (!worker_perform(worker, operations, COUNT_OF(operations), 0, &answer))
		return verdict_of_failure(worker);
	return answer.ranges->count > 0 || answer.was_resent ? VERDICT_DONE : VERDICT_LOST;
}
