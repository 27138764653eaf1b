/* Writes values, records, changes and outcomes as RESP. */
#include "daemon/server/commands/render.h"

#include "daemon/model/reference/results.h"
#include "daemon/model/reference/template.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/server/commands/arguments.h"
#include "daemon/store/disk/disk.h"

/* In place of a change number: its caller has given or can read all of the change. */
#define PLANNED (UINT64_MAX - 1)

void render_map(struct call *call, size_t entries)
{
	resp_map(call->out, call->version, entries);
}

void entry_number(struct call *call, const char *name, uint64_t number)
{
	resp_string(call->out, name);
	resp_number(call->out, number);
}

void entry_string(struct call *call, const char *name, const char *text)
{
	resp_string(call->out, name);
	resp_string(call->out, text ? text : "");
}

static void render_list(struct call *call, const struct value *value)
{
	size_t start = call->out->size, count = 0;

	for (struct span item = { 0 }; value_next_item(value, &item); count++)
		resp_bulk(call->out, item);
	resp_wrap_array(call->out, start, count);
}

void render_value(struct call *call, const struct value *value)
{
	bool plain = value->form == FORM_PLAIN;

	if (plain && data_type_is_number(value->type))
		resp_number(call->out, value_dword(value));
	else if (plain && data_type_is_list(value->type))
		render_list(call, value);
	else if (value->form == FORM_SEALED || (plain && data_type_is_bytes(value->type)))
		resp_hex(call->out, value_data(value));
	else
		resp_bulk(call->out, value_data(value));
}

static void render_dword_text(struct call *call, const struct property *property,
			      const struct record *record)
{
	const struct value *value = record->value;
	CLEANUP(buffer_deinit)
	struct buffer text = { .secret = value->attributes & ATTRIBUTE_SECURE };

	if (record->marks & MARK_HIDDEN || value->form != FORM_PLAIN ||
	    !data_type_is_number(value->type) || !property ||
	    (!syntax_has(property->syntax, IS_BOOLEAN) && property->flag_count == 0)) {
		resp_null(call->out, call->version);
		return;
	}
	if (record->flag)
		buffer_append_string(&text, value_dword(value) ? "TRUE" : "FALSE");
	else
		dword_print(property, value_dword(value), &text);
	resp_bulk(call->out, buffer_span(&text));
}

static void render_name(struct call *call, const struct value *value)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };

	value_print_name(call->snapshot->schema, value, &name);
	resp_bulk(call->out, buffer_span(&name));
}

static bool may_reveal(struct call *call, const struct record *record)
{
	return call_has(call, OPTION_REVEAL) &&
	       (record->marks & MARK_RESULT ? !record->lacks_secrets
					    : call_may(call, record->path, RIGHT_SECRETS));
}

/* That of a secret is shown to anyone if it only names its source. */
static void render_reference(struct call *call, const struct record *record)
{
	const struct value *reference = record->reference;
	CLEANUP(value_release)
	struct value *opened = reference->form == FORM_SEALED
				       ? secret_open(call->keyring, reference, &(struct error){ 0 })
				       : value_ref(reference);

	if (opened && (!value_is_secret(reference) || template_only_names(opened) ||
		       may_reveal(call, &(struct record){ .path = record->path }))) {
		call->out->secret |= value_is_secret(reference);
		render_value(call, opened);
	} else {
		resp_null(call->out, call->version);
	}
}

/* Gives the opened value, if there is one. */
static struct value *reveal(struct call *call, struct record *record)
{
	const struct value *value = record->value;
	struct error error;

	if (value_is_null(value))
		record->marks |= MARK_NULL;
	if (value->is_reference) {
		record->reference = value;
		record->marks |= MARK_NO_RESULT;
	}
	if (value_is_null(value) || value->is_reference || value->form == FORM_FORGOTTEN ||
	    ((value->attributes & ATTRIBUTE_SECURE) && !(record->marks & MARK_DEFAULT) &&
	     !may_reveal(call, record))) {
		record->marks |= MARK_HIDDEN;
		return NULL;
	}
	if (!(value->attributes & ATTRIBUTE_SECURE) && value->form != FORM_SEALED)
		return NULL;

	struct value *opened = secret_reveal(call->keyring, value, &error);

	call->out->secret = true; /* a command may render into a buffer of its own */
	if (opened)
		record->value = opened;
	else
		record->marks |= MARK_SEALED;
	return opened;
}

static unsigned text_mark(enum syntax syntax)
{
	if (syntax == SYNTAX_INT || syntax == SYNTAX_FLOAT)
		return MARK_NUMERIC;
	return syntax == SYNTAX_BOOLEAN ? MARK_TRUTH : syntax == SYNTAX_JSON ? MARK_JSON : 0;
}

void render_record(struct call *call, struct record record)
{
	CLEANUP(value_release) struct value *opened = reveal(call, &record);
	const struct value *value = record.value;
	struct property room;
	const struct property *property = value_property(call->snapshot->schema, value, &room);
	bool unfit = value->form == FORM_UNREADABLE;
	struct buffer *out = call->out;

	record.marks |= (unfit ? MARK_UNFIT : 0U) |
			(property_describes(property, value) ? 0U : MARK_CUSTOM);
	if (!unfit && data_type_is_number(value->type) &&
	    (record.flag || (property && syntax_has(property->syntax, IS_BOOLEAN))))
		record.marks |= MARK_BOOL;
	if (!unfit && property && property_describes(property, value))
		record.marks |= text_mark(property->syntax) | (value->is_scoped ? MARK_SCOPED : 0U);
	resp_array(out, record.reference ? 10 : 9);
	resp_number(out, record.flag ? record.flag->id : value->id);
	if (property)
		resp_string(out, record.flag ? record.flag->name : property->name);
	else
		render_name(call, value);
	resp_string(out, data_type_name(unfit ? TYPE_STRING : value->type));
	resp_number(out, value->user_type);
	resp_number(out, value->attributes);
	resp_number(out, record.marks);
	if (record.marks & MARK_HIDDEN)
		resp_null(out, call->version);
	else
		render_value(call, value);
	render_dword_text(call, property, &record);
	if (record.marks & MARK_INHERITED)
		resp_string(out, record.path);
	else
		resp_null(out, call->version);
	if (record.reference)
		render_reference(call, &record);
}

static void render_kept_text(struct call *call, const struct value *value)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	size_t skipped = value->kind == VALUE_UNKNOWN ? strlen(value->data) + 1 : 0;

	if (value->kind == VALUE_COMMENT)
		value_print_lines(NULL, TYPE_MULTISZ, value_data(value), &text);
	else if (value->kind == VALUE_DEFINITION)
		definition_print(value, &text);
	else if (skipped <= value->size)
		buffer_append(&text, value->data + skipped, value->size - skipped);
	resp_bulk(call->out, buffer_span(&text));
}

struct value *shown_as_secret(const struct value *value)
{
	struct value_header header = value_header(value);
	struct property property;

	if (value->kind == VALUE_DEFINITION && definition_unpack(value, &property)) {
		property.default_text = property.default_text ? SECRET_PLACEHOLDER : NULL;
		return definition_pack(&property);
	}
	header.attributes |= ATTRIBUTE_SECURE;
	return value_new(header, value_data(value));
}

/* The state that the old side of a change is from. */
static uint64_t number_before(uint64_t number)
{
	return number == ANY_AGE || number == PLANNED ? number : number - 1;
}

static bool has_covered_name(const struct call *call, const struct change *result, const char *path,
			     uint64_t number)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };
	struct span rest = span_of(result->from);

	for (enum source_kind kind; sources_next(&rest, &kind, &name);)
		if (kind == SOURCE_NAME &&
		    secrecy_covers_source(call->snapshot, path, name.data, number))
			return true;
	return false;
}

/*
 * A result of the past may hold the clear text of what is a secret now. Its sources do not say at
 * which of their keys a name was looked up.
 */
static bool has_turned_secret(const struct call *call, const struct change *result, uint64_t number)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	CLEANUP(key_release) struct key *tried = key_new(span_of(""));
	struct span rest = span_of(result->from);

	if (number >= call->snapshot->number)
		return false;
	for (enum source_kind kind; sources_next(&rest, &kind, &path);) {
		if (kind != SOURCE_KEY || tree_make(&tried, path.data)->changed++ > 0)
			continue;
		if (has_covered_name(call, result, path.data, number))
			return true;
	}
	return has_covered_name(call, result, result->path, number);
}

/* One side of a change. */
struct side {
	const struct value *value;
	bool is_secret;
	const struct change *entry; /* among the results, or NULL, ... */
	const struct value *result; /* ... and its value on this side */
	uint64_t number;
};

/* A result above the caller's keys may be made of values that it does not inherit. */
static void render_result_side(struct call *call, const struct side *side,
			       const struct value *reference)
{
	const struct change *entry = side->entry;
	unsigned rights = result_rights(entry, call_requester(call));
	bool has_turned = side->is_secret || has_turned_secret(call, entry, side->number);
	CLEANUP(value_release)
	struct value *result = has_turned ? shown_as_secret(side->result) : value_ref(side->result);
	bool is_readable = (rights & RIGHT_READ) &&
			   (!entry->implied || call_may(call, entry->path, RIGHT_READ));

	render_record(call,
		      (struct record){ .value = is_readable ? result : reference,
				       .path = entry->path,
				       .marks = is_readable ? MARK_RESULT : 0,
				       .reference = reference,
				       .lacks_secrets = !(rights & RIGHT_SECRETS) ||
							(has_turned &&
							 !call->session->peer.administrator) });
}

static void entry_side(struct call *call, const char *name, struct side side, const char *path)
{
	const struct value *value = side.value;
	bool is_secret = side.is_secret;
	/* The feed tells of keys above a path, of which the caller may know only what it inherits.
	 */
	bool hidden = value && !(value->attributes & ATTRIBUTE_INHERIT) &&
		      !call_may(call, path, RIGHT_READ);
	CLEANUP(value_release)
	struct value *covered = value && is_secret ? shown_as_secret(value) : NULL;

	resp_string(call->out, name);
	if (!value || (hidden && value->is_reference))
		resp_null(call->out, call->version);
	else if (side.result && !value_is_null(side.result))
		render_result_side(call, &side,
				   !side.entry->implied ? NULL
				   : covered		? covered
							: value);
	else if (value->kind == VALUE_PROPERTY)
		render_record(call, (struct record){ .value = covered ? covered : value,
						     .path = path,
						     .marks = hidden ? MARK_HIDDEN : 0 });
	else if (value->kind == VALUE_UNKNOWN && (is_secret || value_is_secret(value)))
		resp_string(call->out, SECRET_PLACEHOLDER);
	else
		render_kept_text(call, covered ? covered : value);
}

static const char *kind_name(const struct change *change)
{
	static const char *const names[] = { [CHANGE_ADD] = "add",
					     [CHANGE_DELETE] = "delete",
					     [CHANGE_RENAME] = "rename",
					     [CHANGE_TOUCH] = "touch" };

	if (change->kind != CHANGE_VALUE)
		return names[change->kind];
	if (change_value(change)->kind != VALUE_PROPERTY)
		return "text";
	return change->after ? "set" : "unset";
}

static void entry_string_or_null(struct call *call, const char *name, const char *text)
{
	resp_string(call->out, name);
	if (text)
		resp_string(call->out, text);
	else
		resp_null(call->out, call->version);
}

void entry_parts(struct call *call, const struct parts *parts)
{
	resp_string(call->out, "parts");
	resp_array(call->out, parts->count);
	for (size_t i = 0; i < parts->count; i++) {
		render_map(call, 3);
		entry_string(call, "place", parts->items[i].place);
		entry_string_or_null(call, "old", parts->items[i].old);
		entry_string_or_null(call, "new", parts->items[i].new);
	}
}

/* Only of values that are shown whole too. The feed is for programs, and is spared the work. */
static void find_parts(struct call *call, const struct change *change, bool is_secret,
		       struct parts *parts)
{
	const struct schema *schema = call->snapshot->schema;
	struct error unused;

	if (!change->before || !change->after || change->after->kind != VALUE_PROPERTY ||
	    (call->command->traits & WAITS) ||
	    (!call_may(call, change->path, RIGHT_READ) &&
	     !(change->before->attributes & change->after->attributes & ATTRIBUTE_INHERIT)) ||
	    (is_secret &&
	     !(call_has(call, OPTION_REVEAL) && call_may(call, change->path, RIGHT_SECRETS))))
		return;

	CLEANUP(value_release)
	struct value *old = secret_reveal(call->keyring, change->before, &unused);
	CLEANUP(value_release)
	struct value *new = secret_reveal(call->keyring, change->after, &unused);

	if (old && new)
		parts_find(parts, (struct operand){ old, schema }, (struct operand){ new, schema });
}

/* Two references are compared by their texts. The parts of a secret result are never shown. */
static bool has_comparable_sides(const struct call *call, const struct change *change,
				 const struct change *entry, uint64_t number)
{
	if (!change->before || !change->after)
		return false;
	if (change != entry)
		return change->before->is_reference == change->after->is_reference;
	return !value_is_secret(change->before) && !value_is_secret(change->after) &&
	       !has_turned_secret(call, entry, number_before(number));
}

static void render_change_as(struct call *call, const struct change *change,
			     const struct change *entry, uint64_t number)
{
	static const size_t entries[] = { [CHANGE_VALUE] = 5,
					  [CHANGE_ADD] = 2,
					  [CHANGE_DELETE] = 2,
					  [CHANGE_RENAME] = 3,
					  [CHANGE_TOUCH] = 3 };
	CLEANUP(parts_deinit) struct parts parts = { 0 };
	bool hides_old = number != PLANNED && secrecy_covers(call->snapshot, change->path,
							     change->before, number_before(number));
	bool hides_new = number != PLANNED &&
			 secrecy_covers(call->snapshot, change->path, change->after, number);

	if (has_comparable_sides(call, change, entry, number))
		find_parts(call, change,
			   hides_old || hides_new || value_is_secret(change->before) ||
				   value_is_secret(change->after),
			   &parts);
	render_map(call, entries[change->kind] + (parts.count > 0));
	entry_string(call, "kind", kind_name(change));
	entry_string(call, "path", change->path);
	if (change->kind == CHANGE_RENAME)
		entry_string(call, "from", change->from);
	if (change->kind == CHANGE_TOUCH)
		entry_number(call, "time", change->time);
	if (change->kind != CHANGE_VALUE)
		return;
	resp_string(call->out, "property");
	render_name(call, change_value(change));
	entry_side(call, "old",
		   (struct side){ change->before, hides_old || value_is_secret(change->after),
				  entry, entry ? entry->before : NULL, number_before(number) },
		   change->path);
	entry_side(call, "new",
		   (struct side){ change->after, hides_new, entry, entry ? entry->after : NULL,
				  number },
		   change->path);
	if (parts.count > 0)
		entry_parts(call, &parts);
}

void render_change(struct call *call, const struct change *change, const struct changes *results,
		   uint64_t number)
{
	const struct change *entry =
		results && change->kind == CHANGE_VALUE &&
				change_value(change)->kind == VALUE_PROPERTY
			? results_entry(results, change->path, change_value(change)->id)
			: NULL;

	render_change_as(call, change, entry && entry->implied ? entry : NULL, number);
}

void render_result(struct call *call, const struct change *result, uint64_t number)
{
	render_change_as(call, result, result, number);
}

bool result_is_shown(const struct change *result, const struct requester *requester)
{
	return !result->implied && (result_rights(result, requester) & RIGHT_READ);
}

void render_problems(struct call *call, const struct problems *problems)
{
	resp_array(call->out, problems->count);
	for (size_t i = 0; i < problems->count; i++) {
		const struct problem *problem = &problems->items[i];

		render_map(call, problem->source ? 11 : 9);
		entry_string(call, "severity",
			     problem->severity == SEVERITY_ERROR ? "error" : "warning");
		entry_number(call, "line", problem->line);
		entry_number(call, "column", problem->column);
		entry_string(call, "path", problem->path);
		entry_string(call, "property", problem->property);
		entry_string(call, "message", problem->message);
		entry_string(call, "code", status_name(problem->status));
		entry_string(call, "rule", rule_name(problem->rule));
		entry_number(call, "operation", problem->operation);
		if (problem->source) {
			entry_string(call, "source_path", problem->source_path);
			entry_string(call, "source", problem->source);
		}
	}
}

static void entry_trial(struct call *call, const struct transaction *transaction)
{
	static const char *const steps[] = { [TRIAL_BEGINS] = "begins",
					     [TRIAL_UNDOES] = "undoes",
					     [TRIAL_CONFIRMS] = "confirms",
					     [TRIAL_KEEPS] = "keeps" };
	const struct trial_note *note = &transaction->stored.trial;
	const struct stored_item *item = stored_list_find(call->snapshot->stored, note->id);
	bool begins = note->step == TRIAL_BEGINS;

	resp_string(call->out, "trial");
	render_map(call, begins ? 5 : 3);
	entry_string(call, "step", steps[note->step]);
	entry_string(call, "id", stored_id_text(note->id).text);
	entry_number(call, "number", begins ? transaction->number : note->number);
	if (!begins)
		return;

	uint64_t time = transaction->number ? transaction->time : disk_posix.now(&disk_posix);

	entry_number(call, "until", item ? stored_deadline(item) : time + note->seconds * 1000000);
	entry_number(call, "open", item != NULL);
}

void render_transaction_head(struct call *call, const struct transaction *transaction, size_t total)
{
	bool has_trial = transaction->stored.trial.step != TRIAL_NONE && transaction->number;

	render_map(call, (transaction->stored.draft ? 14U : 12U) + has_trial);
	entry_number(call, "number", transaction->number);
	entry_number(call, "time", transaction->time);
	entry_number(call, "uid", transaction->author.uid);
	entry_string(call, "user", transaction->author.user);
	entry_string(call, "login", transaction->author.login);
	entry_number(call, "pid", transaction->author.pid);
	entry_string(call, "program", transaction->author.program);
	entry_string(call, "route", route_name(transaction_origin(transaction)));
	entry_string(call, "host", transaction->host);
	entry_string(call, "message", transaction->message);
	if (transaction->stored.draft) {
		entry_string(call, "draft", transaction->stored.draft);
		entry_string(call, "proposer", transaction->stored.proposer);
	}
	if (has_trial)
		entry_trial(call, transaction);
	entry_number(call, "total", total);
	resp_string(call->out, "changes");
}

void render_outcome_head(struct call *call, uint64_t number)
{
	render_map(call, OUTCOME_ENTRIES);
	entry_number(call, "number", number);
}

void render_commit_head(struct call *call, size_t more_entries)
{
	const struct transaction *transaction = call->commit.transaction;
	const struct stored_list *drafts =
		call_has(call, OPTION_DRAFT) && !call_has(call, OPTION_DRYRUN)
			? transaction->stored.added
			: NULL;
	enum trial_step step = transaction->stored.trial.step;
	/* A dry run has to tell of a step that no change shows. */
	bool is_trial = (step == TRIAL_BEGINS || step == TRIAL_KEEPS) &&
			(transaction->number || transaction->changes.count == 0);

	render_map(call, OUTCOME_ENTRIES + more_entries + (drafts != NULL) + is_trial);
	entry_number(call, "number",
		     !drafts && transaction_changes_anything(transaction) ? transaction->number
									  : 0);
	if (drafts)
		entry_string(call, "draft", stored_id_text(drafts->items[0].change->id).text);
	if (is_trial)
		entry_trial(call, transaction);
}

/* Fewer changes are shown if need be, so that a commit is never answered by a refusal. */
struct listing {
	struct call *call;
	uint64_t show, number;
	size_t start, shown, total;
};

/* Keeps what has been written since `size`, if there is room. */
static void listing_keep(struct listing *listing, size_t size)
{
	struct call *call = listing->call;

	if (call->out->size + KIB <= call->limits->output_bytes) {
		listing->shown++;
		return;
	}
	buffer_truncate(call->out, size);
	listing->show = 0;
}

/* That a result changes would tell a proposer that the secret in it is not what they have set. */
static bool tells_of_guess(struct call *call, const struct change *result)
{
	return (call_has(call, OPTION_DRAFT) || call->command->id == COMMAND_get_draft) &&
	       (value_is_secret(result->before) || value_is_secret(result->after)) &&
	       !(result_rights(result, call_requester(call)) & RIGHT_SECRETS);
}

static bool list_result(void *context, const struct change *result)
{
	struct listing *listing = context;
	struct call *call = listing->call;
	size_t size = call->out->size;

	if (!result_is_shown(result, call_requester(call)) ||
	    !call_may(call, result->path, RIGHT_READ) || tells_of_guess(call, result))
		return true;
	listing->total++;
	if (listing->shown < listing->show) {
		render_result(call, result, listing->number);
		listing_keep(listing, size);
	}
	return true;
}

static bool render_listed(struct call *call, const struct changes *changes,
			  const struct changes *results, const struct problems *problems,
			  uint64_t number)
{
	struct listing listing = { .call = call, .show = DEFAULT_SHOW, .number = number };

	if (!option_number(call, OPTION_SHOW, &listing.show))
		return false;
	entry_number(call, "total", changes->count);
	resp_string(call->out, "problems");
	render_problems(call, problems);
	resp_string(call->out, "changes");
	listing.start = call->out->size;
	while (listing.shown < changes->count && listing.shown < listing.show) {
		size_t size = call->out->size;

		render_change(call, &changes->items[listing.shown], results, number);
		listing_keep(&listing, size);
	}
	resp_wrap_array(call->out, listing.start, listing.shown);
	resp_string(call->out, "results");
	listing.start = call->out->size;
	listing.shown = 0;
	if (results && changes->count > 0)
		results_each(results, "/", true, list_result, &listing);
	resp_wrap_array(call->out, listing.start, listing.shown);
	entry_number(call, "total_results", listing.total);
	return true;
}

bool route_brings_back_the_past(enum route route)
{
	return route == ROUTE_RESTORE || route == ROUTE_ROLLBACK;
}

bool render_outcome_rest(struct call *call, const struct changes *changes,
			 const struct problems *problems)
{
	const struct transaction *transaction = call->commit.transaction;
	bool is_past = transaction && route_brings_back_the_past(transaction->route);

	return render_listed(call, changes, transaction ? &transaction->results : NULL, problems,
			     is_past ? ANY_AGE : PLANNED);
}

bool render_differences(struct call *call, const struct changes *changes)
{
	render_outcome_head(call, 0);
	return render_listed(call, changes, NULL, &(struct problems){ 0 }, ANY_AGE);
}
