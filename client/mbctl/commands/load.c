/*
 * load: takes an application's own file in, in one transaction.
 *
 * A scope's definitions live on its key, so the write handle is opened there if the load may define
 * something, and otherwise on PATH alone. A first look at the scope only chooses that key: all that
 * is decided comes from a second look, under the handle.
 */
#include "client/mbctl/commands/load.h"

#include "client/mbctl/format.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/encoding.h"
#include "client/mbctl/settings/load_report.h"

struct load {
	const struct invocation *invocation;
	const char *path, *scope; /* which is the path itself, if that is in no scope yet */
	struct source source;
	struct draft draft;
	struct definitions definitions;
	struct assignments assignments;
	/* For each of the scope's definitions. */
	struct known {
		const mb_record *record; /* the key's own value */
		bool is_listed, is_sent_again, becomes_secret;
	} * known;
};

#define ASSIGNMENT_EACH(each, load) \
	for (struct assignment *each = (load)->assignments.items; \
	     each < (load)->assignments.items + (load)->assignments.count; each++)

static bool is_new(const struct assignment *assignment)
{
	return !assignment->definition.reply;
}

static struct known *known_as(const struct load *load, const struct definition *definition)
{
	return definition ? &load->known[definition - load->definitions.items] : NULL;
}

static struct known *known_by_name(const struct load *load, const char *name)
{
	return known_as(load, definition_exact(&load->definitions, name));
}

static bool may_define(const struct load *load)
{
	return key_below(load->path, load->scope) || option_given(load->invocation, OPTION_DEFINE);
}

static void look_at_scope(struct load *load, mb_handle handle, const char *path)
{
	definitions_deinit(&load->definitions);
	load->definitions = definitions_fetch(handle, path, false);
	load->scope = load->definitions.scope ? load->definitions.scope : load->path;
}

static bool needs_scope_key(const struct load *load)
{
	for (const struct given_option *given = load->invocation->options; given;
	     given = given->next) {
		const struct definition *definition =
			definition_find(&load->definitions, given->value);

		if (given->option == OPTION_SECRET && definition && !definition->is_secret)
			return true;
	}
	return may_define(load);
}

static void open_draft(struct load *load)
{
	look_at_scope(load, MB_ROOT, load->path);
	load->draft = draft_open(needs_scope_key(load) ? load->scope : load->path, true);
	look_at_scope(load, load->draft.handle, draft_path(&load->draft, load->path));
	if (needs_scope_key(load) && !draft_path(&load->draft, load->scope))
		fail_status(MB_CONFLICT,
			    scratch_printf("the scope %s has just changed; load the file again",
					   load->scope));
	load->known = scratch_allocate((load->definitions.count + 1) * sizeof(*load->known));
}

static struct assignment *assignment_named(const struct load *load, const char *name)
{
	struct assignment *found = NULL;

	ASSIGNMENT_EACH (each, load) {
		if (strcmp(each->definition.name, name) == 0)
			return each;
		if (!found && strcasecmp(each->definition.name, name) == 0)
			found = each;
	}
	/* A .env file may call it by its variable. */
	ASSIGNMENT_EACH (each, load)
		if (!found && load->source.format->traits & HAS_VARIABLES &&
		    strcmp(each->value->name, name) == 0)
			found = each;
	return found;
}

/* After a typo here, a secret would be stored in the clear. */
static void refuse_secret(const struct load *load, const char *name)
{
	struct suggestion suggestion = { .typed = span_of(name) };

	ASSIGNMENT_EACH (each, load) {
		const char *other = each->definition.name;

		suggestion_offer(&suggestion, other);
		if (strncmp(name, other, strlen(name)) == 0 && other[strlen(name)] == '.')
			failure.hint =
				scratch_printf("Name each of its values, such as %s.", other);
		if (strncmp(name, other, strlen(other)) == 0 && name[strlen(other)] == '.')
			failure.hint = scratch_printf(
				"%s is one value; --secret can name all of it.", other);
	}
	if (suggestion.best && !failure.hint)
		failure.hint = scratch_printf("Did you mean %s?", suggestion.best);
	gather_at((struct place){ .file = load->source.name }, "there is no %s to make a secret",
		  name);
}

static void mark_secret(struct load *load, const char *name)
{
	struct assignment *assignment = assignment_named(load, name);
	const struct definition *definition =
		assignment ? definition_exact(&load->definitions, assignment->definition.name)
			   : definition_find(&load->definitions, name);

	if (assignment)
		assignment->definition.is_secret = true;
	if (definition && !definition->is_secret)
		known_as(load, definition)->is_sent_again =
			known_as(load, definition)->becomes_secret = true;
	if (!assignment && !definition)
		refuse_secret(load, name);
}

static void refuse_new_names(const struct load *load)
{
	ASSIGNMENT_EACH (each, load) {
		if (!is_new(each))
			continue;

		const char *meant = definitions_suggest(&load->definitions, each->definition.name);

		failure.hint =
			meant ? scratch_printf("Did you mean %s? If not, --define adds it.", meant)
			      : "--define adds it.";
		gather_at(source_place(&load->source, each->value),
			  "the scope %s has no property %s", load->scope, each->definition.name);
	}
}

/* Names that differ only in case can only be defined together. */
static void send_twins_again(const struct load *load, const char *name)
{
	for (const struct definition *twin = definition_find(&load->definitions, name);
	     twin && twin->name && strcasecmp(twin->name, name) == 0; twin++)
		known_as(load, twin)->is_sent_again = true;
}

static void define(const struct load *load)
{
	struct request definitions = { 0 }, request = { 0 };

	ASSIGNMENT_EACH (each, load) {
		if (is_new(each) && may_define(load)) {
			request_add_new(&definitions, &each->definition);
			send_twins_again(load, each->definition.name);
		}
	}
	for (size_t i = 0; i < load->definitions.count; i++)
		if (load->known[i].is_sent_again)
			request_add_again(&definitions, &load->definitions.items[i],
					  load->known[i].becomes_secret ? MB_ATTRIBUTE_SECURE : 0);
	if (definitions.words.size == 0)
		return;
	request_add(&request, "SETSCOPE", number_text(load->draft.handle),
		    draft_path(&load->draft, load->scope));
	buffer_append(&request.words, definitions.words.data, definitions.words.size);
	buffer_deinit(&definitions.words);
	check(request_try(&request, NULL));
}

/* A file that config printed without --reveal must not wipe the secrets. */
static bool stands_for_secret(const struct load *load, const struct assignment *assignment)
{
	const struct node *value = assignment->value;

	if (value->kind != NODE_SCALAR || strcmp(value->text, HIDDEN_SECRET) != 0)
		return false;
	if (is_new(assignment))
		notice("%s: %s is only the text " HIDDEN_SECRET
		       "; 'mbctl config --reveal' prints secrets",
		       place_text(source_place(&load->source, value)), assignment->definition.name);
	return assignment->definition.is_secret;
}

/* False if there is nothing to send. */
static bool add_assignment(const struct load *load, const struct assignment *assignment,
			   mb_batch *batch)
{
	const struct definition *definition = &assignment->definition;
	const struct known *known = known_by_name(load, definition->name);
	struct request request = { 0 };

	if ((is_new(assignment) && !may_define(load)) || stands_for_secret(load, assignment) ||
	    (known && holds_already(&load->source, assignment, known->record)))
		return false;
	request_add(&request, "SETDATA", "LAST", draft_path(&load->draft, load->path),
		    definition->name);
	if (!request_add_value(&request, &load->source, assignment)) {
		buffer_deinit(&request.words);
		return false;
	}
	if (definition->syntax == SYNTAX_JSON && assignment->value->kind == NODE_MAP &&
	    !is_new(assignment) && !key_below(load->path, load->scope) && !(known && known->record))
		notice("%s: %s is one json value, so this replaces all of what it inherits",
		       place_text(source_place(&load->source, assignment->value)),
		       definition->name);
	request_batch(&request, batch);
	return true;
}

static void set_values(const struct load *load)
{
	struct place *places = scratch_allocate((load->assignments.count + 1) * sizeof(*places));
	mb_batch *batch = allocated(mb_batch_new(NULL));
	OWNED mb_failures *failures = NULL;
	size_t count = 0;

	ASSIGNMENT_EACH (each, load)
		if (add_assignment(load, each, batch))
			places[count++] = source_place(&load->source, each->value);
	check(mb_batch_try(session(), load->draft.handle, batch, &failures));
	mb_batch_free(batch);
	for (const mb_failure *each = failures->items; each < failures->items + failures->count;
	     each++) {
		failure.place = places[each->index];
		if (each->status != MB_INVALID_DATA && each->status != MB_INVALID_ARGUMENT)
			fail_status(each->status, each->sentence);
		if (strstr(each->sentence, "expected"))
			failure.hint =
				"If the type is too narrow, 'mbctl schema apply' can change it.";
		gather_at(failure.place, "%s", each->sentence);
	}
}

static void prune(const struct load *load)
{
	mb_batch *batch = allocated(mb_batch_new(NULL));

	ASSIGNMENT_EACH (each, load)
		if (!is_new(each))
			known_by_name(load, each->definition.name)->is_listed = true;
	for (size_t i = 0; i < load->definitions.count; i++)
		if (load->known[i].record && !load->known[i].is_listed)
			mb_batch_delete_data(batch, draft_path(&load->draft, load->path),
					     load->definitions.items[i].name);
	check(mb_batch_send(session(), batch, NULL));
	mb_batch_free(batch);
}

/* Creates the key if it is missing. */
static mb_records *fetch_values(const struct load *load)
{
	const char *path = draft_path(&load->draft, load->path);
	mb_records *records = NULL;
	mb_status status =
		mb_get_all_data(session(), load->draft.handle, path, 0, 0, MB_NONE, &records);

	check(status == MB_PATH_NOT_FOUND ? mb_add_key(session(), load->draft.handle, path, NULL)
					  : status);
	for (size_t i = 0; records && i < records->count; i++)
		if (known_by_name(load, records->items[i].name))
			known_by_name(load, records->items[i].name)->record = &records->items[i];
	return records;
}

static void notice_old_values(const struct load *load)
{
	for (size_t i = 0; i < load->definitions.count; i++)
		if (load->known[i].becomes_secret)
			notice_new_secret(load->definitions.items[i].name);
}

static int run_load(const struct invocation *invocation)
{
	struct load load = { .invocation = invocation, .path = argument_key(invocation, 0) };
	bool prunes = option_given(invocation, OPTION_PRUNE_UNLISTED);

	if (key_is_root(load.path))
		fail(EXIT_INVALID, "the root cannot be a scope; choose a key such as /apps/NAME");
	load.source = source_read(invocation->arguments[1], format_option(invocation), load.path);
	/* The likely cause is a program that failed at the other end of a pipe. */
	if (load.source.is_empty && prunes) {
		failure.hint = "To remove all of the key's values, load a file that says {}.";
		fail_at((struct place){ .file = load.source.name }, "the file has no settings");
	}
	if (load.source.is_empty)
		notice("%s has no settings", load.source.name);
	open_draft(&load);
	load.assignments = name_values(&load.source, &load.definitions);
	for (const struct given_option *given = invocation->options; given; given = given->next)
		if (given->option == OPTION_SECRET)
			mark_secret(&load, given->value);
	if (!may_define(&load))
		refuse_new_names(&load);

	OWNED mb_records *records = fetch_values(&load);

	if (prunes)
		prune(&load);
	define(&load);
	set_values(&load);
	fail_if_gathered();
	notice_old_values(&load);

	OWNED mb_outcome *outcome = draft_conclude(&load.draft, invocation);
	int status = report_load(outcome, &load.assignments, &load.definitions, invocation);

	definitions_deinit(&load.definitions);
	return status;
}

const struct verb load_verbs[] = {
	{ .name = "load",
	  .arguments = "PATH FILE",
	  .options = WITH(FORMAT) | WITH(SECRET) | WITH(DEFINE) | WITH(PRUNE_UNLISTED) |
		     WITH_OUTCOME | WITH(PASS_GUARDS),
	  .summary = "set a key's values from an application's own file",
	  .details =
		  "Reads YAML, JSON, .env, INI or Java properties, from standard input for -. "
		  "Nested "
		  "names become dotted: db.host. If PATH is in no scope it becomes one, whose "
		  "names "
		  "are its own. There, new names are defined, with types that leave each value as "
		  "it "
		  "is written. Below it, a new name is an error unless --define is given. The file "
		  "is committed whole or not at all, and loading it again changes nothing. It can "
		  "be up to 16 MiB. --prune removes the key's own values of the scope that the "
		  "file lacks.",
	  .examples = "load /apps/shop config.yaml --secret db.password\n"
		      "load /apps/shop/prod prod.env --dry-run",
	  .run = run_load },
	{ 0 },
};
