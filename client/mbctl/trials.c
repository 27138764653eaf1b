/* Prints what the daemon says of trials. */
#include "client/mbctl/trials.h"

#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/times.h"
#include "client/mbctl/values.h"

json_t *trial_json(const mb_reply *trial)
{
	json_t *json = json_object();

	for (size_t i = 0; i < mb_reply_size(trial); i++) {
		const char *name = mb_reply_name(trial, i);
		const mb_reply *entry = mb_reply_item(trial, i);

		if (strcmp(name, "time") == 0 || strcmp(name, "until") == 0)
			json_object_set_new(json, name,
					    json_string(time_stamp(mb_reply_number(entry))));
		else if (strcmp(name, "open") == 0)
			json_object_set_new(json, name, json_boolean(mb_reply_number(entry)));
		else if (strcmp(name, "changes") != 0)
			json_object_set_new(json, name, reply_json(entry));
	}
	return json;
}

const char *trial_text(const mb_reply *trial)
{
	return scratch_printf("on trial until %s (change %" PRIu64 ")",
			      time_text(field_number(trial, "until")),
			      field_number(trial, "number"));
}

const char *trial_step_text(const mb_reply *trial)
{
	const char *step = field_text(trial, "step"),
		   *until = time_text(field_number(trial, "until"));

	if (strcmp(step, "begins") != 0)
		return scratch_printf("%s the trial of change %" PRIu64,
				      strcmp(step, "keeps") == 0
					      ? "writes again, and so keeps, a value from"
					      : step,
				      field_number(trial, "number"));
	return field_number(trial, "open")
		       ? scratch_printf("on trial until %s", until)
		       : scratch_printf("was on trial, until %s at the latest", until);
}

void print_new_trial(const mb_outcome *outcome, bool dry_run)
{
	if (!outcome->trial)
		return;

	uint64_t number = field_number(outcome->trial, "number");

	if (strcmp(field_text(outcome->trial, "step"), "keeps") == 0)
		print_line(PLAIN, "That %s it off the trial of change %" PRIu64 ", to stay.",
			   dry_run ? "would take" : "takes", number);
	else if (dry_run)
		print_line(PLAIN, "It would be on trial until %s.",
			   time_text(field_number(outcome->trial, "until")));
	else
		print_line(PLAIN, "It is on trial until %s; 'mbctl confirm %" PRIu64 "' keeps it.",
			   time_text(field_number(outcome->trial, "until")), number);
}
