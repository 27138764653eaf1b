/*
 * The other half of mbctl.bash, which passes the line up to the cursor. The answer is a line that
 * says `files` or `words`, a line with the word being completed, and then its candidates.
 */
#include "client/mbctl/commands/commands.h"

#include "client/common/replies.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/formats/formats.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/settings/definitions.h"

#include <stdlib.h>

enum {
	REPLY_TIMEOUT_MS = 1000,
	MOST_KEYS = 100000,
};

static void print_match(const char *typed, const char *candidate)
{
	if (strncasecmp(candidate, typed, strlen(typed)) == 0 &&
	    strcmp(printable(candidate), candidate) == 0)
		print_line(PLAIN, "%s", candidate);
}

/* Without a daemon this is NULL, on which every call fails, and so nothing is listed. */
static mb_client *client_for(const struct invocation *line)
{
	if (!option_given(line, OPTION_FILE) && !session_try_socket())
		return NULL;
	mb_set_reply_timeout(session(), REPLY_TIMEOUT_MS);
	return session();
}

/* mb_enum_keys() would fetch every child, and a huge key would hang the shell. */
static void complete_keys(const struct invocation *line, const char *typed)
{
	const char *slash = strrchr(typed, '/');
	const char *parent =
		scratch_copy((struct span){ typed, slash ? (size_t)(slash + 1 - typed) : 0 });
	OWNED mb_reply *names = NULL;
	const char *words[] = { "ENUMKEYS", "0", key_normalize(parent), "COUNT",
				number_text(MOST_KEYS) };

	mb_command(client_for(line), COUNT_OF(words), words, NULL, &names);
	if (!*typed)
		parent = "/";
	REPLY_EACH (name, names)
		print_match(typed, scratch_printf("%s%s/", parent, mb_reply_string(name)));
}

/* Of the key that the line has named so far, if it has. */
static struct definitions scope_for(const struct invocation *line, mb_client *client)
{
	bool has_key =
		line->verb && line->count > 0 && argument_is_key(verb_argument(line->verb, 0));

	return definitions_try(has_key ? client : NULL, argument_key(line, 0));
}

static bool complete_scoped_names(const struct invocation *line, mb_client *client,
				  const char *typed)
{
	CLEANUP(definitions_deinit) struct definitions scope = scope_for(line, client);
	bool has_match = false;

	for (size_t i = 0; i < scope.count; i++) {
		print_match(typed, scope.items[i].name);
		has_match |= strncasecmp(scope.items[i].name, typed, strlen(typed)) == 0;
	}
	return has_match;
}

/* In a scope, the global names are listed only if none of its own fits. */
static void complete_names(const struct invocation *line, const char *typed, bool properties,
			   bool classes)
{
	mb_client *client = client_for(line);
	OWNED mb_reply *schema = NULL;

	if (properties && complete_scoped_names(line, client, typed))
		return;
	schema_fetch(client, NULL, &schema);
	REPLY_EACH (property, properties ? mb_reply_find(schema, "properties") : NULL) {
		print_match(typed, field_text(property, "name"));
		REPLY_EACH (flag, mb_reply_find(property, "flags"))
			print_match(typed, field_text(flag, "name"));
	}
	REPLY_EACH (class, classes ? mb_reply_find(schema, "classes") : NULL)
		print_match(typed, field_text(class, "name"));
}

static void complete_values(const struct invocation *line, const char *typed)
{
	mb_client *client = client_for(line);
	CLEANUP(definitions_deinit) struct definitions scope = scope_for(line, client);
	const struct definition *scoped = definition_find(&scope, line->arguments[1]);
	OWNED mb_reply *schema = NULL;

	if (!scoped)
		schema_fetch(client, line->arguments[1], &schema);

	const mb_reply *property = scoped ? scoped->reply : schema_property(schema);
	bool is_flag = strcasecmp(field_text(property, "name"), line->arguments[1]) != 0;

	if (property_type_has(property, IS_BOOLEAN) || (property && is_flag)) {
		print_match(typed, scoped ? "true" : "TRUE");
		print_match(typed, scoped ? "false" : "FALSE");
		return;
	}
	REPLY_EACH (choice, mb_reply_find(property, "choices"))
		print_match(typed, mb_reply_string(choice));
	REPLY_EACH (flag, mb_reply_find(property, "flags"))
		print_match(typed, field_text(flag, "name"));
}

static void complete_versions(const struct invocation *line, const char *typed)
{
	OWNED mb_archives *versions = NULL;

	mb_enum_history(client_for(line), &versions);
	for (size_t i = 0; versions && i < versions->count; i++)
		print_match(typed,
			    scratch_printf("%" PRIu64 ".%" PRIu64, versions->items[i].version,
					   versions->items[i].minor));
}

static void complete_backups(const struct invocation *line, const char *typed)
{
	OWNED mb_archives *backups = NULL;

	mb_enum_backups(client_for(line), NULL, &backups);
	for (size_t i = 0; backups && i < backups->count; i++)
		print_match(typed, backups->items[i].name);
}

/* The option --type takes a data type, and a definition takes any syntax. */
static void complete_types(const struct invocation *line, const char *typed)
{
	bool is_option = line->awaited != OPTION_END;
	enum data_type type;
	enum syntax syntax;

	for (size_t i = 0; is_option && data_type_at(i, &type); i++)
		print_match(typed, data_type_name(type));
	for (size_t i = 0; !is_option && syntax_at(i, &syntax); i++)
		if (!syntax_has(syntax, IS_IIS_ALIAS))
			print_match(typed, syntax_name(syntax));
}

static void complete_formats(const char *typed)
{
	for (size_t i = 0; format_at(i) && format_at(i)->read; i++)
		print_match(typed, format_at(i)->name);
}

static void complete_share_actions(const char *typed)
{
	for (size_t i = 0; share_action(i); i++)
		print_match(typed, share_action(i));
}

static void complete_drafts(const struct invocation *line, const char *typed)
{
	OWNED mb_reply *drafts = NULL;

	mb_command(client_for(line), 1, (const char *[]){ "ENUMDRAFTS" }, NULL, &drafts);
	REPLY_EACH (draft, drafts)
		print_match(typed, field_text(draft, "name"));
}

static void complete_shares(const struct invocation *line, const char *typed)
{
	OWNED mb_reply *status = NULL;

	mb_command(client_for(line), 1, (const char *[]){ "STATUS" }, NULL, &status);
	REPLY_EACH (share, mb_reply_find(status, "shares"))
		print_match(typed, field_text(share, "name"));
}

/* Those whose name is one word after `prefix`. */
static void complete_commands(const char *prefix, const char *typed)
{
	size_t size = strlen(prefix);

	for (const struct verb *verb = verbs; verb->summary; verb++)
		if (strncmp(verb->name, prefix, size) == 0 && !strchr(verb->name + size, ' '))
			print_match(typed, verb->name + size);
}

static void complete_options(const struct verb *verb, const char *typed)
{
	for (enum option option = 0; option < OPTION_END; option++)
		if (option_in(GLOBAL_OPTIONS | (verb ? verb->options : 0), option))
			print_match(typed, scratch_printf("--%s", option_rows[option].name));
}

static bool is(const char *kind, const char *word)
{
	return strcmp(kind, word) == 0;
}

static void complete_kind(const struct invocation *line, const char *kind, const char *typed)
{
	bool any_name = is(kind, "NAME") && line->awaited == OPTION_END;

	if (argument_is_key(kind) || (is(kind, "KEY|VERSION") && *typed == '/'))
		complete_keys(line, typed);
	else if (any_name || is(kind, "PROP") || is(kind, "KEYTYPE"))
		complete_names(line, typed, !is(kind, "KEYTYPE"), !is(kind, "PROP"));
	else if (is(kind, "VALUE") && line->awaited == OPTION_END)
		complete_values(line, typed);
	else if (is(kind, "VERSION") || is(kind, "KEY|VERSION"))
		complete_versions(line, typed);
	else if (is(kind, "BACKUP"))
		complete_backups(line, typed);
	else if (is(kind, "ACTION"))
		complete_share_actions(typed);
	else if (is(kind, "forget"))
		print_match(typed, kind);
	else if (is(kind, "DRAFT"))
		complete_drafts(line, typed);
	else if (is(kind, "SHARE"))
		complete_shares(line, typed);
	else if (is(kind, "TYPE"))
		complete_types(line, typed);
	else if (is(kind, "FORMAT"))
		complete_formats(typed);
	else if (is(kind, "COMMAND"))
		complete_commands("", typed);
}

static const char *expected_kind(const struct invocation *line, const char *typed)
{
	if (line->awaited != OPTION_END)
		return option_rows[line->awaited].value;
	if (*typed == '-' && !line->options_ended)
		return "OPTION";
	return line->verb ? verb_argument(line->verb, line->count) : "COMMAND";
}

/* Bash passes the line as it was typed, with ~ unexpanded. */
static void expand_homes(const struct invocation *line)
{
	const char *home = getenv("HOME");

	for (struct given_option *given = line->options; given && home; given = given->next)
		if (strncmp(given->value, "~/", 2) == 0)
			given->value = scratch_printf("%s%s", home, given->value + 1);
}

static int run_complete(const struct invocation *invocation)
{
	struct words words = split_words(invocation->arguments[0]);
	const char *typed = words.ends_in_word ? words.items[--words.count] : "";
	const char *equals = strncmp(typed, "--", 2) == 0 ? strchr(typed, '=') : NULL;

	if (words.count == 0)
		return EXIT_DONE;
	if (equals) {
		words.items[words.count++] =
			scratch_copy((struct span){ typed, (size_t)(equals - typed) });
		typed = equals + 1;
	}

	struct invocation line;

	/* A mistake in what has been typed so far is no reason to list nothing. */
	invocation_parse(words.items + 1, words.count - 1, &line);
	take_failure();

	const char *kind = expected_kind(&line, typed);
	bool files = is(kind, "FILE") || is(kind, "DIR") || is(kind, "FILE|DIR") ||
		     is(kind, "SOCKET") || is(kind, "CMD");

	print_line(PLAIN, files ? "files" : "words");
	print_line(PLAIN, "%s", typed);
	if (is(kind, "OPTION"))
		complete_options(line.verb, typed);
	else if (line.verb && line.count == 0 && line.awaited == OPTION_END)
		complete_commands(scratch_printf("%s ", line.verb->name), typed);
	expand_homes(&line);

	struct invocation connection = { .verb = invocation->verb, .options = line.options };

	session_init(&connection);
	complete_kind(&line, kind, typed);
	session_init(invocation);
	return EXIT_DONE;
}

const struct verb complete_verbs[] = {
	{ .name = "__complete", .arguments = "CMD...", .run = run_complete },
	{ 0 },
};
