/* set, unset, hide, add, rm, cp, mv and promote, each alone or as a line of a batch. */
#include "client/mbctl/commands/commands.h"

#include "client/common/replies.h"
#include "client/mbctl/format.h"
#include "client/mbctl/formats/readers.h"
#include "client/mbctl/input.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/plan.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/definitions.h"
#include "client/mbctl/settings/inference.h"
#include "client/mbctl/settings/reference_types.h"
#include "client/mbctl/settings/widening.h"

static const char *own_key(const struct invocation *invocation)
{
	return argument_key(invocation, 0);
}

static const char *removable_key(const struct invocation *invocation)
{
	if (key_is_root(own_key(invocation)))
		add_failure(EXIT_INVALID, "the root cannot be removed or moved");
	return own_key(invocation);
}

/* The conditions on a key that the command writes: its own --if-unchanged, and its batch's. */
static void require_unchanged(const struct invocation *invocation, const struct invocation *batch,
			      const char *path, bool with_subtree, struct plan *plan)
{
	plan_if_unchanged(plan, invocation, path, false);
	if (batch)
		plan_if_unchanged(plan, batch, path, with_subtree);
}

/* What `set` was given, as load would have read it. */
static const struct node *typed_value(const struct invocation *invocation)
{
	const struct text_position nowhere = { 0 };
	struct node *list = node_make(NODE_LIST, nowhere), **tail = &list->first;

	for (size_t i = 2; i < invocation->count; i++, tail = &(*tail)->next) {
		*tail = node_from_text(invocation->arguments[i], invocation->count == 3, nowhere);
		(*tail)->is_reference = option_given(invocation, OPTION_REF);
	}
	return invocation->count == 3 ? list->first : list;
}

/* Defines a new name for --define, and with `may_retype` lets the value decide a guessed type. */
static void plan_type_for(const struct invocation *invocation, bool may_retype, struct plan *plan)
{
	const char *path = own_key(invocation), *name = invocation->arguments[1];
	CLEANUP(definitions_deinit) struct definitions known = definitions_fetch(path);
	const char *scope = known.scope ? known.scope : path;
	const struct definition *old = definition_find(&known, name);
	bool defines = option_given(invocation, OPTION_DEFINE_NAME);
	struct assignment new = { typed_value(invocation),
				  .definition = { .name = name, .is_guessed = true } };
	struct request request = { 0 };

	new.definition.syntax = infer_syntax(new.value);
	if (old)
		new.definition = *old;
	guess_reference_types(&(struct assignments){ &new, .count = 1 }, scope, &known, NULL);
	if (old && may_retype) {
		enum syntax syntax = revised_syntax(scope, &new, false, false);

		if (syntax != old->syntax)
			plan_retype(plan, scope, old, syntax);
	} else if (!old && defines) {
		request_add(&request, "SETSCOPE", "0", scope);
		request_add_new(&request, &new.definition);
		plan->origin.needs = plan_add_request(plan, &request);
	}
}

static bool explain_new_name(const mb_problem *problem, const struct invocation *subject)
{
	if (strcmp(problem->rule, "name") == 0 && !option_given(subject, OPTION_DEFINE_NAME))
		failure.hint = "If the name is new, --define adds it.";
	return false;
}

static void step_set(const struct invocation *invocation, const struct invocation *batch,
		     struct plan *plan)
{
	static const enum option header[] = { OPTION_TYPE, OPTION_USER_TYPE, OPTION_ATTRIBUTES };
	const char *path = own_key(invocation), *property = argument_property(invocation, 1);
	struct request request = { 0 };
	bool is_reference = option_given(invocation, OPTION_REF), has_header = false;
	bool is_scoped = is_reference || option_given(invocation, OPTION_DEFINE_NAME);

	for (size_t i = 0; i < COUNT_OF(header); i++)
		has_header |= option_given(invocation, header[i]);
	if (is_scoped && (has_header || option_given(invocation, OPTION_GLOBAL))) {
		failure.place = plan->origin.place;
		add_failure(EXIT_USAGE,
			    "--ref and --define are for a scope's properties, and take no "
			    "--global, --type, --user-type or --attributes");
		return;
	}
	require_unchanged(invocation, batch, path, false, plan);
	/* In a batch, the lines before it may have changed what this reads. */
	if (is_scoped)
		plan_type_for(invocation, !batch && invocation->count == 3, plan);
	else if (!batch && !has_header && invocation->count == 3)
		plan_retype_for_text(plan, path, property, invocation->arguments[2]);
	if (is_reference)
		plan->origin.explain = explain_new_name;
	request_add(&request,
		    is_reference ? "SETREFERENCE"
		    : has_header ? "SETRECORD"
				 : "SETDATA",
		    "0", path, property);
	for (size_t i = 0; i < COUNT_OF(header) && has_header; i++)
		request_add(&request, option_given(invocation, header[i])
					      ? option_text(invocation, header[i])
					      : "-");
	request_add_words(&request, invocation->arguments + 2, invocation->count - 2);
	plan_add_request(plan, &request);
}

static void step_unset(const struct invocation *invocation, const struct invocation *batch,
		       struct plan *plan)
{
	require_unchanged(invocation, batch, own_key(invocation), false, plan);
	plan_add(plan, "DELETEDATA", "0", own_key(invocation), argument_property(invocation, 1));
}

/* A map has no definition until it is first hidden. */
static void step_hide(const struct invocation *invocation, const struct invocation *batch,
		      struct plan *plan)
{
	const char *path = own_key(invocation), *name = invocation->arguments[1];
	CLEANUP(definitions_deinit) struct definitions scope = definitions_fetch(path);
	struct request request = { 0 };
	struct definition map;

	require_unchanged(invocation, batch, path, false, plan);
	if (!definition_find(&scope, name) && definition_for_map(&scope, name, &map)) {
		request_add(&request, "SETSCOPE", "0", scope.scope);
		request_add_new(&request, &map);
		plan_add_request(plan, &request);
	}
	plan_add(plan, "SETNULL", "0", path, name);
}

static void step_add(const struct invocation *invocation, const struct invocation *batch,
		     struct plan *plan)
{
	require_unchanged(invocation, batch, own_key(invocation), false, plan);
	plan_add(plan, "ADDKEY", "0", own_key(invocation),
		 invocation->count > 1 ? invocation->arguments[1] : "");
}

static bool explain_children(const mb_problem *problem, const struct invocation *subject)
{
	if (problem->code != MB_CONFLICT)
		return false;
	add_failure(EXIT_OTHER, "%s has keys below it; -r removes them too", own_key(subject));
	return true;
}

static void step_rm(const struct invocation *invocation, const struct invocation *batch,
		    struct plan *plan)
{
	const char *path = removable_key(invocation);

	require_unchanged(invocation, batch, path, true, plan);
	plan->origin.explain = explain_children;
	if (option_given(invocation, OPTION_RECURSIVE))
		plan_add(plan, "DELETEKEY", "0", path);
	else
		plan_add(plan, "DELETEKEY", "0", path, "LEAF");
}

static bool explain_destination(const mb_problem *problem, const struct invocation *subject)
{
	if (strcmp(problem->rule, "secret") == 0 && problem->code == MB_INVALID_DATA)
		failure.hint = "'mbctl diff' shows what differs, and 'mbctl promote' copies only "
			       "the names that you give.";
	if (problem->code != MB_ALREADY_EXISTS)
		return false;
	failure.hint = "Choose --merge or --overwrite, or name the new key in full.";
	add_failed_call(MB_ALREADY_EXISTS,
			scratch_printf("%s exists already", argument_key(subject, 1)));
	return true;
}

static bool may_replace(const struct invocation *invocation)
{
	return option_given(invocation, OPTION_MERGE) || option_given(invocation, OPTION_OVERWRITE);
}

static void copy(const struct invocation *invocation, const struct invocation *batch, bool moves,
		 struct plan *plan)
{
	const char *destination = argument_key(invocation, 1);
	struct request request = { 0 };

	plan->origin.explain = explain_destination;
	request_add(&request, "COPYKEY", "0", own_key(invocation), "0", destination);
	request_add_option(&request, invocation, OPTION_OVERWRITE, "OVERWRITE");
	if (!may_replace(invocation))
		request_add(&request, "NEW");
	if (!option_given(invocation, OPTION_FORCE) &&
	    !(batch && option_given(batch, OPTION_FORCE)))
		request_add(&request, "KEEPSECRETS");
	if (moves)
		request_add(&request, "MOVE");
	plan_add_request(plan, &request);
}

static void step_cp(const struct invocation *invocation, const struct invocation *batch,
		    struct plan *plan)
{
	require_unchanged(invocation, batch, argument_key(invocation, 1), true, plan);
	copy(invocation, batch, false, plan);
}

static bool is_same_key(const char *one, const char *other)
{
	return strcmp(key_fold(one), key_fold(other)) == 0;
}

static void step_mv(const struct invocation *invocation, const struct invocation *batch,
		    struct plan *plan)
{
	const char *source = removable_key(invocation), *destination = argument_key(invocation, 1);
	bool is_sibling = !key_is_root(destination) &&
			  is_same_key(key_parent(source), key_parent(destination));

	require_unchanged(invocation, batch, source, true, plan);
	require_unchanged(invocation, batch, destination, true, plan);
	if (is_same_key(source, destination) || (is_sibling && !may_replace(invocation))) {
		plan->origin.explain = explain_destination;
		plan_add(plan, "RENAMEKEY", "0", source, key_name(destination));
	} else {
		copy(invocation, batch, true, plan);
	}
}

static void step_promote(const struct invocation *invocation, const struct invocation *batch,
			 struct plan *plan)
{
	const char *destination = argument_key(invocation, 1);

	require_unchanged(invocation, batch, destination, false, plan);
	for (size_t i = 2; i < invocation->count; i++)
		plan_add(plan, "PROMOTE", "0", own_key(invocation), "0", destination,
			 argument_property(invocation, i));
}

/* The command names no value, so it shows what it has done. */
static int run_promote(const struct invocation *invocation)
{
	struct plan plan = { 0 };

	step_promote(invocation, NULL, &plan);
	exit_if_failed();
	return plan_finish(&plan, invocation);
}

static int run_step(const struct invocation *invocation)
{
	struct plan plan = { 0 };

	invocation->verb->step(invocation, NULL, &plan);
	exit_if_failed();
	return plan_finish_quietly(&plan, invocation);
}

/* What decides how `set` reads its value. */
struct value_kind {
	bool is_list, may_be_secret;
};

static struct value_kind value_kind_of(const struct invocation *invocation)
{
	const char *name = invocation->arguments[1], *type = option_text(invocation, OPTION_TYPE);
	CLEANUP(definitions_deinit)
	struct definitions scope = definitions_try(session(), own_key(invocation));
	const struct definition *definition = definition_find(&scope, name);
	OWNED mb_reply *schema = NULL;

	for (size_t i = 0; !definition && i < scope.count; i++)
		if (strcmp(number_text(field_number(scope.items[i].reply, "id")), name) == 0)
			definition = &scope.items[i];
	if (!definition)
		schema_fetch(session(), name, &schema);

	const mb_reply *property = definition ? definition->reply : schema_property(schema);

	return (struct value_kind){
		.is_list = type_is_list(type ? type : field_text(property, "type")),
		.may_be_secret = field_number(property, "attributes") & MB_ATTRIBUTE_SECURE ||
				 option_given(invocation, OPTION_ATTRIBUTES),
	};
}

/* The same command, with the value from standard input among its arguments. */
static struct invocation with_input(const struct invocation *invocation)
{
	if (invocation->count > 2)
		fail_usage(invocation, "give the value as an argument or with --stdin, not both");

	char *text = read_secret("-", scratch_printf("%s: ", printable(invocation->arguments[1])));
	struct value_kind kind = value_kind_of(invocation);
	struct invocation whole = *invocation;
	size_t lines = 1;

	/* The likely cause is a program that failed at the other end of a pipe. */
	if (!text && kind.may_be_secret) {
		failure.hint = "To make a secret empty, give '' as its value.";
		fail(EXIT_INVALID, "standard input is empty, so %s is left as it is",
		     invocation->arguments[1]);
	}
	if (!text)
		text = scratch_copy(span_of(""));
	for (const char *at = text; *at; at++)
		lines += *at == '\n';
	whole.arguments = memcpy(scratch_allocate((lines + 3) * sizeof(char *)),
				 invocation->arguments, 2 * sizeof(char *));
	if (!kind.is_list) {
		whole.arguments[whole.count++] = text;
		return whole;
	}
	for (char *rest, *line = strtok_r(text, "\r\n", &rest); line && whole.count < lines + 2;
	     line = strtok_r(NULL, "\r\n", &rest))
		whole.arguments[whole.count++] = line;
	return whole;
}

static int run_set(const struct invocation *given)
{
	bool reads_input = option_given(given, OPTION_STDIN);
	struct invocation invocation = reads_input ? with_input(given) : *given;

	if (given->count == 2 && !reads_input && !value_kind_of(given).is_list)
		fail_usage(given, "set needs VALUE");
	return run_step(&invocation);
}

static bool check_line(const struct invocation *line)
{
	if (!invocation_check(line))
		return false;
	if (!line->verb->step)
		return add_failure(EXIT_USAGE,
				   "a batch takes set, unset, hide, add, rm, cp, mv, promote, "
				   "schema apply and schema rename, but not %s",
				   line->verb->name);
	for (const struct given_option *given = line->options; given; given = given->next)
		if (option_in(GLOBAL_OPTIONS | WITH_OUTCOME | WITH(STDIN), given->option))
			return add_failure(EXIT_USAGE,
					   "--%s cannot be given to one line of a batch",
					   option_rows[given->option].name);
	return true;
}

static void plan_line(struct plan *plan, const struct invocation *batch, const char *text,
		      struct place place)
{
	struct words words = split_words(text);
	struct invocation *line = scratch_allocate(sizeof(*line));

	failure.place = place;
	if (words.open_quote) {
		struct span before = { text, (size_t)(words.open_quote - text) };

		failure.place.column = text_advance((struct text_position){ 1, 1 }, before).column;
		add_failure(EXIT_USAGE, "this quote is not closed on its line");
	} else if (words.count > 0 && invocation_parse(words.items, words.count, line) &&
		   check_line(line)) {
		plan->origin = (struct origin){ .place = place, .subject = line };
		line->verb->step(line, batch, plan);
	}
}

static int run_batch(const struct invocation *invocation)
{
	CLEANUP(buffer_deinit) struct buffer input = { 0 };
	struct place place = { .file = input_name("-") };
	struct plan plan = { 0 };

	read_text(text_file_of("-", invocation), &input);
	buffer_string(&input);
	for (char *rest = input.data; rest;) {
		size_t size = strcspn(rest, "\r\n");
		char *text = rest;

		rest = text[size] ? text + size + 1 + (text[size] == '\r' && text[size + 1] == '\n')
				  : NULL;
		text[size] = '\0';
		place.line++;
		plan_line(&plan, invocation, text, place);
	}
	/* Without a line that cannot be read, those after it would fail for no fault of theirs. */
	exit_if_failed();
	return plan_finish_quietly(&plan, invocation);
}

const struct verb change_verbs[] = {
	{ .name = "set",
	  .arguments = "PATH PROP [VALUE...]",
	  .options = WITH(REF) | WITH(DEFINE_NAME) | WITH(STDIN) | WITH(GLOBAL) | WITH(TYPE) |
		     WITH(USER_TYPE) | WITH(ATTRIBUTES) | WITH(IF_UNCHANGED) | WITH_PLAN,
	  .summary = "set a value",
	  .details = "A list takes one argument for each item, and none to be empty. Put -- before "
		     "a value that starts with a dash. Give a secret with --stdin, which keeps it "
		     "out of ps and the shell's history. To get a change number for "
		     "--if-unchanged, use 'mbctl status', or make a change with --json. Put a "
		     "reference in single quotes, or the shell expands it. The results of "
		     "references that change with the value are listed.",
	  .examples = "set /apps/shop/prod db.timeout 45s -m 'Slow queries'\n"
		      "set /apps/shop/prod debug true --dry-run\n"
		      "set /apps/shop db.url --define --ref 'postgres://${db.host}/shop'\n"
		      "set /apps/shop/prod db.host --stdin < host.txt",
	  .run = run_set,
	  .step = step_set },
	{ .name = "unset",
	  .arguments = "PATH PROP",
	  .options = WITH(GLOBAL) | WITH(IF_UNCHANGED) | WITH_PLAN,
	  .summary = "remove a key's own value",
	  .details = "The key then inherits the property, if a key above it sets it. For a flag, "
		     "clears its bit.",
	  .examples = "unset /apps/shop/prod db.host",
	  .run = run_step,
	  .step = step_unset },
	{ .name = "hide",
	  .arguments = "PATH PROP",
	  .options = WITH(IF_UNCHANGED) | WITH_PLAN,
	  .summary = "hide a value that a key inherits",
	  .details =
		  "Sets a null, as a file's null does with load. The key, which must be in a "
		  "scope, and those below it then have no such value. PROP may be a map, such as "
		  "db for db.host and db.timeout. unset removes the null.",
	  .examples = "hide /apps/shop/prod max_upload",
	  .run = run_step,
	  .step = step_hide },
	{ .name = "add",
	  .arguments = "PATH [KEYTYPE]",
	  .options = WITH_PLAN,
	  .summary = "create a key, and its missing parents",
	  .examples = "add /apps/shop/prod/web7",
	  .run = run_step,
	  .step = step_add },
	{ .name = "rm",
	  .arguments = "PATH",
	  .options = WITH(RECURSIVE) | WITH(IF_UNCHANGED) | WITH_PLAN,
	  .summary = "remove a key",
	  .details = "A key with children needs -r.",
	  .examples = "rm -r /apps/shop/prod",
	  .run = run_step,
	  .step = step_rm },
	{ .name = "cp",
	  .arguments = "SOURCE DEST",
	  .options = WITH(MERGE) | WITH(OVERWRITE) | WITH_PLAN,
	  .summary = "copy a key and all below it",
	  .details = "DEST is the path of the copy. If it exists, choose --overwrite to replace "
		     "it, or --merge to keep the values and keys that the source does not have. "
		     "Either is refused, without --force, if it would give DEST a secret.",
	  .examples = "cp /apps/shop/prod /apps/shop/staging",
	  .run = run_step,
	  .step = step_cp },
	{ .name = "mv",
	  .arguments = "SOURCE DEST",
	  .options = WITH(MERGE) | WITH(OVERWRITE) | WITH_PLAN,
	  .summary = "move or rename a key",
	  .details = "DEST is the new path. If it exists, choose --merge or --overwrite.",
	  .examples = "mv /apps/shop/prod /apps/shop/live",
	  .run = run_step,
	  .step = step_mv },
	{ .name = "promote",
	  .arguments = "SOURCE DEST PROP...",
	  .options = WITH(GLOBAL) | WITH(IF_UNCHANGED) | WITH_PLAN,
	  .summary = "give a key some of the values that are in force at another",
	  .details =
		  "Takes own, inherited and default values alike. If SOURCE has none, DEST loses "
		  "its own, or hides the one that it inherits. A value that DEST has in force "
		  "already is left alone.",
	  .examples = "promote /apps/shop/prod /apps/shop db.timeout",
	  .run = run_promote,
	  .step = step_promote },
	{ .name = "batch",
	  .arguments = "",
	  .options = WITH(ENCODING) | WITH(IF_UNCHANGED) | WITH_PLAN,
	  .summary = "make many changes as one transaction",
	  .details = "Reads set, unset, hide, add, rm, cp, mv, promote, schema apply and schema "
		     "rename from standard input, one a line, and commits all of them or none. "
		     "Quotes and # comments are as in the shell, and "
		     "nothing is expanded. Outside quotes, a backslash escapes only a blank or a "
		     "quote, so Windows paths need no doubling.",
	  .examples = "batch -m 'New host' < commands.txt",
	  .run = run_batch },
	{ 0 },
};
