/*
 * apply DIR. No transaction can change two shares, or a share and what is local. So the folder is
 * one for each of those, and all are tried before any is committed.
 */
#include "client/mbctl/folder/folder.h"

#include "client/mbctl/folder/staging.h"
#include "client/mbctl/folder/values_file.h"
#include "client/mbctl/format.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/load_report.h"
#include "client/mbctl/settings/schema_file.h"

#include <sys/stat.h>

#define DRIFT_HINT "To keep what was written, put it in the folder. --overwrite replaces it."
#define PARTS_HINT \
	"Each share is checked without the folder's other changes. With --only, apply a new " \
	"source before the references to it, and remove those before their source."

struct part {
	const char *share; /* empty for what is local */
	struct plan plan;
	mb_outcome *outcome;
};

struct applying {
	const struct invocation *invocation;
	struct part *parts; /* shares first, since a local value may refer to one */
	size_t count;
	bool is_dry_run;
};

#define PART_EACH(each, applying) \
	for (struct part *each = (applying)->parts; each < (applying)->parts + (applying)->count; \
	     each++)

static const char *part_name(const struct part *part)
{
	return *part->share ? scratch_printf("the share %s", part->share) : "what is not shared";
}

/* A dry run lists the changes too, which a refusal would not, and is refused afterwards. */
static struct plan *plan_for(struct applying *applying, const char *share, const char *top)
{
	bool overwrites =
		applying->is_dry_run || option_given(applying->invocation, OPTION_OVERWRITE_DRIFT);
	const char *words[] = { "FROMFOLDER", top, "OVERWRITE" };

	PART_EACH(part, applying)
	if (strcmp(part->share, share) == 0)
		return &part->plan;

	struct part *part = &applying->parts[applying->count++];

	*part = (struct part){ .share = scratch_copy(span_of(share)) };
	plan_add_words(&part->plan, words, COUNT_OF(words) - !overwrites);
	return &part->plan;
}

static const struct destination *find_destinations(struct applying *applying,
						   const struct folder *folder,
						   struct definitions *scopes)
{
	struct destination *all = scratch_allocate(folder->count * sizeof(*all)), *next = all;

	for (const struct folder_key *top = folder->keys; top < folder->keys + folder->count;
	     top = folder_end_of(folder, top), scopes++) {
		*scopes = definitions_fetch(top->path);
		*next++ =
			(struct destination){ scopes->scope ? schema_file_make(scopes) : NULL,
					      plan_for(applying, field_text(scopes->reply, "share"),
						       top->path) };
	}
	return all;
}

static void put_local_last(struct applying *applying)
{
	for (struct part *part = applying->parts; part + 1 < applying->parts + applying->count;
	     part++) {
		struct part local = *part;

		if (*local.share)
			continue;
		part[0] = part[1];
		part[1] = local;
	}
}

/* `touch` makes a new key. For one with values, the likely cause is a program that failed. */
static void refuse_emptied(const struct folder_key *key)
{
	const char *file = key->files[VALUES_FILE];
	OWNED mb_records *records = NULL;
	struct stat status;

	if (!file || stat(file, &status) != 0 || status.st_size > 0 ||
	    mb_get_all_data(session(), MB_ROOT, key->path, MB_NULLS, 0, MB_NONE, &records) != MB_OK)
		return;
	for (size_t i = 0; i < records->count; i++) {
		if (!values_file_holds(&records->items[i]))
			continue;
		failure.hint = "To remove all of the key's values, write {}.";
		add_failure_at((struct place){ .file = file }, "the file is empty");
		return;
	}
}

static void make_plans(struct applying *applying, const struct folder *folder)
{
	struct definitions *scopes = scratch_allocate(folder->count * sizeof(*scopes));

	for (size_t i = 0; i < folder->count; i++)
		refuse_emptied(&folder->keys[i]);
	applying->parts = scratch_allocate(folder->count * sizeof(struct part));
	folder_stage(folder, applying->invocation, find_destinations(applying, folder, scopes),
		     !applying->is_dry_run);
	session_close();
	for (size_t i = 0; i < folder->count; i++)
		definitions_deinit(&scopes[i]);
	put_local_last(applying);
}

static bool send_part(const struct applying *applying, struct part *part, unsigned flags)
{
	mb_free(part->outcome);
	part->outcome = plan_send(&part->plan, applying->invocation,
				  option_flags(applying->invocation) | flags);
	return part->outcome;
}

static void commit_each(const struct applying *applying)
{
	PART_EACH(part, applying)
	{
		if (!send_part(applying, part, 0)) {
			for (const struct part *rest = part + 1;
			     rest < applying->parts + applying->count; rest++)
				notice("%s was not tried", part_name(rest));
			notice("the transaction for %s failed", part_name(part));
			exit_failed();
		}
		if (part->outcome->draft) {
			notice("the draft for %s has the id %s", part_name(part),
			       part->outcome->draft);
			failures_left = "only a part of the folder was stored as a draft";
		}
		if (!part->outcome->number)
			continue;
		notice("committed %s as change %" PRIu64 "%s", part_name(part),
		       part->outcome->number,
		       part->outcome->trial ? ", a trial that needs its own confirm" : "");
		failures_left = "only a part of the folder was committed";
	}
}

static mb_outcome sum_of_outcomes(const struct applying *applying)
{
	struct buffer changes = { 0 }, problems = { 0 }, followers = { 0 };
	mb_results *results = scratch_allocate(sizeof(*results));
	mb_outcome sum = { 0 };

	PART_EACH(part, applying)
	{
		const mb_outcome *each = part->outcome;

		buffer_append(&changes, each->changes, each->count * sizeof(mb_change));
		buffer_append(&problems, each->problems, each->problem_count * sizeof(mb_problem));
		sum.count += each->count;
		sum.total += each->total;
		sum.problem_count += each->problem_count;
		sum.draft = each->draft ? each->draft : sum.draft;
		sum.trial = each->trial ? each->trial : sum.trial;
		sum.number = each->number ? each->number : sum.number;
		if (!each->results)
			continue;
		buffer_append(&followers, each->results->changes,
			      each->results->count * sizeof(mb_change));
		results->count += each->results->count;
		results->total += each->results->total;
		sum.results = results;
	}
	results->changes = (const void *)scratch_take(&followers);
	sum.changes = (const void *)scratch_take(&changes);
	sum.problems = (const void *)scratch_take(&problems);
	return sum;
}

static bool has_drift(const mb_outcome *outcome)
{
	for (size_t i = 0; i < outcome->problem_count; i++)
		if (strcmp(outcome->problems[i].rule, "drift") == 0)
			return true;
	return false;
}

static void report(const struct applying *applying)
{
	const struct invocation *invocation = applying->invocation;
	mb_outcome sum = sum_of_outcomes(applying);

	print_settings_outcome(&sum, applying->is_dry_run);
	if (!applying->is_dry_run || option_given(invocation, OPTION_OVERWRITE_DRIFT) ||
	    !has_drift(&sum))
		return;
	if (option_given(invocation, OPTION_EXIT_CODE)) {
		notice("the drift would have this refused. " DRIFT_HINT);
		return;
	}
	failure.hint = DRIFT_HINT;
	fail_status(MB_CONFLICT, "the drift would have this refused");
}

/* A hint comes once, after all the values that it is about. */
static void hint_at_rule(struct failure *const *sorted, size_t count, const char *rule,
			 const char *hint)
{
	for (size_t i = count; i-- > 0;) {
		if (strcmp(sorted[i]->rule ? sorted[i]->rule : "", rule) != 0)
			continue;
		sorted[i]->hint = hint;
		break;
	}
}

static bool hint_at_drift(struct failure *const *sorted, size_t count)
{
	hint_at_rule(sorted, count, "drift", DRIFT_HINT);
	return false;
}

static bool hint_at_parts_too(struct failure *const *sorted, size_t count)
{
	hint_at_rule(sorted, count, "reference", PARTS_HINT);
	return hint_at_drift(sorted, count);
}

int folder_apply(const char *name, const struct invocation *invocation)
{
	struct applying applying = { invocation,
				     .is_dry_run = option_given(invocation, OPTION_DRY_RUN) };
	struct folder folder = folder_scan(name, invocation);

	make_plans(&applying, &folder);
	failures_printer = applying.count > 1 ? hint_at_parts_too : hint_at_drift;

	bool is_split = applying.count > 1 && !applying.is_dry_run;

	PART_EACH(part, &applying)
	send_part(&applying, part, is_split ? MB_DRY_RUN : 0);
	exit_if_failed();
	if (is_split)
		commit_each(&applying);
	report(&applying);
	PART_EACH(part, &applying)
	{
		plan_deinit(&part->plan);
		mb_free(part->outcome);
	}
	return EXIT_DONE;
}

void folder_open(const char *name, const struct invocation *invocation)
{
	struct folder folder = folder_scan(name, invocation);

	folder_stage(&folder, invocation, NULL, false);
}
