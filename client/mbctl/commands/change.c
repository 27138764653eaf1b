/* set, unset, add, rm, cp and mv: each alone, or as a line of a batch. */
#include "client/mbctl/commands/change.h"

#include "client/common/lookup.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/input.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/options.h"
#include "client/mbctl/output.h"
#include "client/mbctl/precondition.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/definitions.h"

static const char *own_key(const struct invocation *invocation)
{
	return argument_key(invocation, 0);
}

static const char *parent_key(const struct invocation *invocation)
{
	if (key_is_root(own_key(invocation)))
		fail(EXIT_INVALID, "the root cannot be removed or moved");
	return key_parent(own_key(invocation));
}

static const char *destination_key(const struct invocation *invocation)
{
	return argument_key(invocation, 1);
}

static const char *both_parents(const struct invocation *invocation)
{
	return key_common_ancestor(parent_key(invocation), destination_key(invocation));
}

/* The first argument relative to the handle, once --if-unchanged is met. */
static const char *checked_key(const struct invocation *invocation, const struct draft *draft)
{
	const char *path = draft_path(draft, own_key(invocation));

	if (option_given(invocation, OPTION_IF_UNCHANGED))
		check(mb_if_unchanged(session(), draft->handle, path,
				      option_number(invocation, OPTION_IF_UNCHANGED, 0)));
	return path;
}

static bool has_header(const struct invocation *invocation)
{
	return option_given(invocation, OPTION_TYPE) ||
	       option_given(invocation, OPTION_USER_TYPE) ||
	       option_given(invocation, OPTION_ATTRIBUTES);
}

static bool takes_list(const struct invocation *invocation)
{
	const char *type = option_text(invocation, OPTION_TYPE);

	if (type)
		return type_is_list(type);

	CLEANUP(definitions_deinit)
	struct definitions scope = definitions_try(session(), MB_ROOT, own_key(invocation));
	const struct definition *definition = definition_find(&scope, invocation->arguments[1]);

	if (definition)
		return syntax_shape(definition->syntax) == SHAPE_LIST;
	return property_is_list(session(), invocation->arguments[1]);
}

/* The same command, with the value from standard input among its arguments. */
static struct invocation with_input(const struct invocation *invocation)
{
	if (invocation->count > 2)
		fail_usage(invocation, "give the value as an argument or with --stdin, not both");

	char *text = read_secret("-", scratch_printf("%s: ", printable(invocation->arguments[1])));
	struct invocation whole = *invocation;
	size_t lines = 1;

	for (const char *at = text; *at; at++)
		lines += *at == '\n';
	whole.arguments = memcpy(scratch_allocate((lines + 3) * sizeof(char *)),
				 invocation->arguments, 2 * sizeof(char *));
	if (!takes_list(invocation)) {
		whole.arguments[whole.count++] = text;
		return whole;
	}
	for (char *rest, *line = strtok_r(text, "\r\n", &rest); line && whole.count < lines + 2;
	     line = strtok_r(NULL, "\r\n", &rest))
		whole.arguments[whole.count++] = line;
	return whole;
}

/* Completes a request that names the key. The library has no call for text with a header. */
static void add_value(struct request *request, const struct invocation *invocation)
{
	static const enum option header[] = { OPTION_TYPE, OPTION_USER_TYPE, OPTION_ATTRIBUTES };

	request_add(request, invocation->arguments[1]);
	for (size_t i = 0; i < COUNT_OF(header) && has_header(invocation); i++)
		request_add(request, option_given(invocation, header[i])
					     ? option_text(invocation, header[i])
					     : "-");
	request_add_words(request, invocation->arguments + 2, invocation->count - 2);
}

static void send_value(struct request *request, const struct invocation *invocation)
{
	add_value(request, invocation);
	check(request_try(request, NULL));
}

static void perform_set(const struct invocation *invocation, const struct draft *draft)
{
	const char *path = checked_key(invocation, draft);
	struct request request = { 0 };

	if (!has_header(invocation)) {
		check(mb_set_text(session(), draft->handle, path, invocation->arguments[1],
				  invocation->arguments + 2, invocation->count - 2));
		return;
	}
	request_add(&request, "SETRECORD", number_text(draft->handle), path);
	send_value(&request, invocation);
}

static int run_step(const struct invocation *invocation)
{
	const struct step *step = invocation->verb->step;
	struct draft draft = draft_open(step->scope(invocation), step->creates);

	step->perform(invocation, &draft);
	return draft_commit(&draft);
}

static int run_set(const struct invocation *given)
{
	struct invocation invocation =
		option_given(given, OPTION_STDIN) ? with_input(given) : *given;
	struct request request = { 0 };

	if (given->count == 2 && !option_given(given, OPTION_STDIN) && !takes_list(given))
		fail_usage(given, "set needs VALUE");
	/* PUT saves two round trips, but does not tell the change number. */
	if (option_given(given, OPTION_IF_UNCHANGED) || json_output)
		return run_step(&invocation);
	if (has_header(given)) {
		request_add(&request, "PUTRECORD", own_key(given));
		send_value(&request, &invocation);
	} else {
		check(mb_put_text(session(), own_key(given), invocation.arguments[1],
				  invocation.arguments + 2, invocation.count - 2));
	}
	return print_done();
}

static void perform_unset(const struct invocation *invocation, const struct draft *draft)
{
	check(mb_delete_data(session(), draft->handle, checked_key(invocation, draft),
			     invocation->arguments[1]));
}

static void perform_add(const struct invocation *invocation, const struct draft *draft)
{
	check(mb_add_key(session(), draft->handle, checked_key(invocation, draft),
			 invocation->arguments[1]));
}

static void perform_rm(const struct invocation *invocation, const struct draft *draft)
{
	const char *path = checked_key(invocation, draft);

	if (!option_given(invocation, OPTION_RECURSIVE) && key_has_children(draft->handle, path)) {
		/* The right to the parent comes first. This draft is never committed. */
		if (key_is_root(path))
			check(mb_delete_key(session(), draft->handle, path));
		fail(EXIT_OTHER, "%s has keys below it; -r removes them too", own_key(invocation));
	}
	warn_before_removal(draft, own_key(invocation));
	check(mb_delete_key(session(), draft->handle, path));
}

static int run_rm(const struct invocation *invocation)
{
	struct draft draft = draft_open_to_remove(own_key(invocation), parent_key(invocation));

	perform_rm(invocation, &draft);
	return draft_commit(&draft);
}

static void copy(const struct invocation *invocation, const struct draft *draft, unsigned flags)
{
	const char *source = draft_path(draft, own_key(invocation));
	const char *destination = draft_path(draft, destination_key(invocation));

	if (option_given(invocation, OPTION_OVERWRITE)) {
		flags |= MB_OVERWRITE;
	} else if (!option_given(invocation, OPTION_MERGE) &&
		   key_exists(session(), draft->handle, destination)) {
		failure.hint = "Choose --merge or --overwrite, or name the new key in full.";
		fail_status(MB_ALREADY_EXISTS,
			    scratch_printf("%s exists already", destination_key(invocation)));
	}
	/* A source outside the handle is only read, which takes no lock and no right to write. */
	check(mb_copy_key(session(), source ? draft->handle : MB_ROOT,
			  source ? source : own_key(invocation), draft->handle, destination,
			  flags));
}

static void perform_cp(const struct invocation *invocation, const struct draft *draft)
{
	copy(invocation, draft, 0);
}

static void perform_mv(const struct invocation *invocation, const struct draft *draft)
{
	const char *source = own_key(invocation), *destination = destination_key(invocation);
	bool sibling = strcmp(key_fold(key_parent(source)), key_fold(key_parent(destination))) == 0;
	mb_status status = MB_ALREADY_EXISTS;

	if (!key_holds_live_editing(destination))
		warn_before_removal(draft, source);
	if (sibling && !key_is_root(destination))
		status = mb_rename_key(session(), draft->handle, draft_path(draft, source),
				       key_name(destination));
	if (status == MB_ALREADY_EXISTS)
		copy(invocation, draft, MB_MOVE);
	else
		check(status);
}

static void touch_key(const struct invocation *invocation, struct precondition *precondition)
{
	precondition_add(precondition, own_key(invocation), false);
}

static void touch_subtree(const struct invocation *invocation, struct precondition *precondition)
{
	precondition_add(precondition, own_key(invocation), true);
}

static void touch_destination(const struct invocation *invocation,
			      struct precondition *precondition)
{
	precondition_add(precondition, destination_key(invocation), true);
}

static void touch_both(const struct invocation *invocation, struct precondition *precondition)
{
	touch_subtree(invocation, precondition);
	touch_destination(invocation, precondition);
}

static bool word_set(const struct invocation *invocation, const char *path, struct request *request)
{
	request_add(request, has_header(invocation) ? "SETRECORD" : "SETDATA", "LAST", path);
	add_value(request, invocation);
	return true;
}

static bool word_unset(const struct invocation *invocation, const char *path,
		       struct request *request)
{
	request_add(request, "DELETEDATA", "LAST", path, invocation->arguments[1]);
	return true;
}

static bool word_add(const struct invocation *invocation, const char *path, struct request *request)
{
	request_add(request, "ADDKEY", "LAST", path);
	request_add_words(request, invocation->arguments + 1, invocation->count - 1);
	return true;
}

static bool word_rm(const struct invocation *invocation, const char *path, struct request *request)
{
	if (!option_given(invocation, OPTION_RECURSIVE) ||
	    key_holds_live_editing(own_key(invocation)))
		return false;
	request_add(request, "DELETEKEY", "LAST", path);
	return true;
}

static const struct step set_step = { own_key, touch_key, perform_set, false, word_set };
static const struct step unset_step = { own_key, touch_key, perform_unset, false, word_unset };
static const struct step add_step = { own_key, touch_key, perform_add, true, word_add };
static const struct step rm_step = { parent_key, touch_subtree, perform_rm, false, word_rm };
static const struct step cp_step = { destination_key, touch_destination, perform_cp, true, NULL };
static const struct step mv_step = { both_parents, touch_both, perform_mv, false, NULL };

const struct verb change_verbs[] = {
	{ .name = "set",
	  .arguments = "PATH PROP [VALUE...]",
	  .options = WITH(STDIN) | WITH(TYPE) | WITH(USER_TYPE) | WITH(ATTRIBUTES) |
		     WITH(IF_UNCHANGED) | WITH(MESSAGE) | WITH(PASS_GUARDS),
	  .summary = "set a value",
	  .details = "A list takes one argument for each item, and none to be empty. Put -- before "
		     "a value that starts with a dash. Give a secret with --stdin, which keeps it "
		     "out of ps and the shell's history. To get a change number for "
		     "--if-unchanged, use 'mbctl status', or make a change with --json.",
	  .examples = "set /LM/W3SVC ConnectionTimeout 90 -m 'Slow clients'\n"
		      "set /LM/W3SVC/1 ServerBindings :80: :8080:\n"
		      "set /LM/W3SVC/1/ROOT AccessFlags 'AccessRead | AccessScript'\n"
		      "set /LM/W3SVC AnonymousUserPass --stdin",
	  .run = run_set,
	  .step = &set_step },
	{ .name = "unset",
	  .arguments = "PATH PROP",
	  .options = WITH(IF_UNCHANGED) | WITH(MESSAGE) | WITH(PASS_GUARDS),
	  .summary = "remove a key's own value",
	  .details = "The key then inherits the property, if a key above it sets it. For a flag, "
		     "clears its bit.",
	  .examples = "unset /LM/W3SVC/1/ROOT AccessFlags",
	  .run = run_step,
	  .step = &unset_step },
	{ .name = "add",
	  .arguments = "PATH [KEYTYPE]",
	  .options = WITH(MESSAGE) | WITH(PASS_GUARDS),
	  .summary = "create a key, and its missing parents",
	  .examples = "add /LM/W3SVC/2 IIsWebServer",
	  .run = run_step,
	  .step = &add_step },
	{ .name = "rm",
	  .arguments = "PATH",
	  .options = WITH(RECURSIVE) | WITH(IF_UNCHANGED) | WITH(MESSAGE) | WITH(PASS_GUARDS),
	  .summary = "remove a key",
	  .details = "A key with children needs -r.",
	  .examples = "rm -r /LM/W3SVC/2",
	  .run = run_rm,
	  .step = &rm_step },
	{ .name = "cp",
	  .arguments = "SOURCE DEST",
	  .options = WITH(MERGE) | WITH(OVERWRITE) | WITH(MESSAGE) | WITH(PASS_GUARDS),
	  .summary = "copy a key and all below it",
	  .details = "DEST is the path of the copy. If it exists, choose --overwrite to replace "
		     "it, or --merge to keep the values and keys that the source does not have.",
	  .examples = "cp /LM/W3SVC/1 /LM/W3SVC/2",
	  .run = run_step,
	  .step = &cp_step },
	{ .name = "mv",
	  .arguments = "SOURCE DEST",
	  .options = WITH(MERGE) | WITH(OVERWRITE) | WITH(MESSAGE) | WITH(PASS_GUARDS),
	  .summary = "move or rename a key",
	  .details = "DEST is the new path. If it exists, choose --merge or --overwrite.",
	  .examples = "mv /LM/W3SVC/2 /LM/W3SVC/3",
	  .run = run_step,
	  .step = &mv_step },
	{ 0 },
};
