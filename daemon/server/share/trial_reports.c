/* One pass asks for the reports of each share in turn that has a trial from this host. */
#include "daemon/server/share/trial_reports.h"

#include "daemon/server/state.h"
#include "daemon/share/record.h"
#include "daemon/store/disk/disk.h"
#include "daemon/store/journal/codec.h"
#include "protocol/text.h"

#include <sys/param.h>

enum {
	PAUSE_MS = 500,
	/* Most harm shows soon, and a trial may last for months. */
	YOUNG_SECONDS = 120,
	OLD_PAUSE_MS = 10000,
	MOST_BYTES = 16 * KIB, /* in one report; the rest follow once those have ended */
	MOST_CAUSE_BYTES = 400,
};

struct encoding {
	const struct share *share;
	struct buffer *out;
	size_t start;
};

static void encode_failure(void *context, const struct stored_change *trial, const char *cause)
{
	const struct encoding *encoding = context;

	if (!stored_is_in(trial, encoding->share) ||
	    encoding->out->size - encoding->start > MOST_BYTES)
		return;
	encode_number(encoding->out, trial->id);
	encode_bytes(encoding->out, span_of(cause));
}

void trial_reports_encode(const struct expiry *expiry, const struct share *share,
			  struct buffer *out)
{
	if (share->is_read_only)
		expiry_each_failed(expiry, encode_failure,
				   &(struct encoding){ share, out, out->size });
}

static void end_failed_trials(struct trial_reports *reports, const struct share *share,
			      const struct host_report *report)
{
	struct decoder decoder = { .rest = report->failed_trials };

	while (decoder.rest.size > 0 && !decoder.failed) {
		CLEANUP(buffer_deinit) struct buffer cause = { 0 };
		const struct stored_item *item = stored_list_find(reports->agent->state->now.stored,
								  decode_number(&decoder));
		struct span said = decode_bytes(&decoder);

		if (decoder.failed || !item || item->change->kind != STORED_TRIAL ||
		    !stored_is_in(item->change, share))
			continue;
		buffer_printf(&cause, "on %s, ", report->host);
		text_append_printable(&cause,
				      (struct span){ said.data, MIN(said.size, MOST_CAUSE_BYTES) });
		expiry_end_now(reports->expiry, item, buffer_string(&cause));
	}
}

static void take_reports(struct share_job *job, enum share_verdict verdict, const char *sentence,
			 struct buffer *records)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	CLEANUP(buffer_deinit) struct buffer body = { 0 };
	struct trial_reports *reports = CONTAINER_OF(job, struct trial_reports, job);
	struct state *state = reports->agent->state;
	const struct share *share = shares_find(state->now.shares, span_of(reports->share));
	struct span rest = buffer_span(records), name, record;
	struct host_report report;

	(void)sentence;
	if (verdict == VERDICT_DONE && share &&
	    share_keys_open(&keys, share, state->keyring, &(struct error){ 0 }))
		while (bundle_next(&rest, &name) && bundle_next(&rest, &record))
			if (host_report_open(&keys, record, &body, &report))
				end_failed_trials(reports, share, &report);
	share_job_deinit(job);
	reports->is_asking = false;
	state_wake_at_ns(state, state->clock_ns());
}

/* The next in the order of names that is to be asked in this pass, or NULL. */
static const struct share *next_share(const struct trial_reports *reports)
{
	const struct snapshot *memory = &reports->agent->state->now;
	uint64_t now = disk_posix.now(&disk_posix);
	const struct share *next = NULL;

	EACH_TRIAL (item, memory->stored) {
		const struct share *home = stored_home(item->change, memory->shares);

		if (home && !home->is_read_only && strcmp(item->host, reports->agent->host) == 0 &&
		    strcmp(home->name, reports->share) > 0 &&
		    (!next || strcmp(home->name, next->name) < 0) &&
		    (reports->passes % (OLD_PAUSE_MS / PAUSE_MS) == 0 ||
		     now < item->arrival + YOUNG_SECONDS * UINT64_C(1000000)))
			next = home;
	}
	return next;
}

void trial_reports_turn(struct trial_reports *reports)
{
	struct state *state = reports->agent->state;

	if (reports->is_asking || !reports->agent->session || state->stopping ||
	    !trials_at(state->now.stored, "/"))
		return;

	bool is_due = state_now_ms(state) >= reports->due_ms;
	const struct share *share = is_due ? next_share(reports) : NULL;

	if (share) {
		memcpy(reports->share, share->name, sizeof(reports->share));
		reports->job = (struct share_job){ .kind = "reports",
						   .share = reports->share,
						   .done = take_reports };
		reports->is_asking = true;
		agent_submit(reports->agent, &reports->job);
		return;
	}
	if (is_due) {
		reports->share[0] = '\0';
		reports->due_ms = state_now_ms(state) + PAUSE_MS;
		reports->passes++;
	}
	state_wake_at_ms(state, reports->due_ms);
}

void trial_reports_deinit(struct trial_reports *reports)
{
	share_job_deinit(&reports->job);
}
