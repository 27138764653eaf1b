/* Connects on first use, and turns a failed call into an exit status, a message and a hint. */
#include "client/mbctl/session.h"

#include "client/lib/reconnect.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/process.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/times.h"
#include "client/mbctl/verbs.h"

#include <stdlib.h>

enum {
	USUAL_TIMEOUT_MS = 5000,
	USUALLY_SHOWN = 10000,
};

static struct {
	const struct invocation *invocation, *subject;
	mb_client *client;
	pid_t private_daemon;
} state;

void session_init(const struct invocation *invocation)
{
	state.invocation = state.subject = invocation;
}

void session_set_subject(const struct invocation *invocation)
{
	state.subject = invocation;
}

const char *session_socket(void)
{
	const char *path = option_text(state.invocation, OPTION_SOCKET);

	if (!path)
		path = getenv("METABASE_SOCKET");
	return path && *path ? path : MB_SYSTEM_SOCKET;
}

uint32_t session_timeout(void)
{
	return (uint32_t)option_number(state.invocation, OPTION_TIMEOUT, USUAL_TIMEOUT_MS);
}

uint64_t changes_to_show(void)
{
	return option_number(state.invocation, OPTION_SHOW, USUALLY_SHOWN);
}

const char *session_moment(void)
{
	const char *when = option_text(state.invocation, OPTION_AT);

	return when ? moment_word(when) : NULL;
}

const char *session_draft(void)
{
	return option_text(state.invocation, OPTION_DRAFT);
}

uint64_t session_trial_seconds(void)
{
	const char *duration = option_text(state.invocation, OPTION_FOR);

	return duration ? duration_seconds(duration) : 0;
}

void session_show_progress(void)
{
	if (state.invocation->verb->summary)
		progress_start(state.invocation->verb->name,
			       state.private_daemon ? NULL : session_socket());
}

static mb_status connect_socket(void)
{
	session_show_progress();
	return mb_connect(session_socket(), &state.client);
}

bool session_try_socket(void)
{
	return connect_socket() == MB_OK;
}

void session_wait_for_daemon(void)
{
	struct backoff backoff = RECONNECT_BACKOFF;

	for (bool said = false; mb_connect(session_socket(), &state.client) != MB_OK; said = true) {
		if (!said)
			notice("%s; waiting for it", mb_error(NULL));
		backoff_sleep(&backoff, UINT32_MAX);
	}
}

void session_open_file(const char *file)
{
	session_close();

	int fd = start_private_daemon(file, &state.private_daemon);

	session_show_progress();
	check(mb_connect_fd(fd, &state.client));
}

static void open_socket(void)
{
	const struct invocation *invocation = state.invocation;
	mb_status status = connect_socket();

	if (status == MB_NO_DAEMON)
		failure.hint =
			"Start metabased, or name its socket with --socket or $METABASE_SOCKET.";
	check(status);
	check(mb_set_listed_changes(state.client, changes_to_show()));
	check(mb_set_draft(state.client, session_draft()));
	check(mb_set_trial(state.client, session_trial_seconds()));
	if (option_given(invocation, OPTION_TIMEOUT))
		check(mb_set_timeout(state.client, session_timeout()));
	if (option_given(invocation, OPTION_MESSAGE))
		check(mb_annotate(state.client, option_text(invocation, OPTION_MESSAGE)));
	if (!option_given(invocation, OPTION_FORCE))
		return;
	/* Only an administrator may pass the guards. Others keep the rest of --force. */
	status = mb_pass_guards(state.client, true);
	if (status != MB_ACCESS_DENIED)
		check(status);
}

mb_client *session(void)
{
	if (!state.client && option_given(state.invocation, OPTION_FILE))
		session_open_file(option_text(state.invocation, OPTION_FILE));
	if (!state.client)
		open_socket();
	return state.client;
}

void session_close(void)
{
	progress_stop();
	mb_disconnect(state.client);
	if (state.private_daemon)
		wait_for_exit(state.private_daemon);
	state.client = NULL;
	state.private_daemon = 0;
}

static enum exit_status exit_status_of(mb_status status)
{
	switch (status) {
	case MB_PATH_NOT_FOUND:
	case MB_DATA_NOT_FOUND:
	case MB_VERSION_NOT_FOUND:
		return EXIT_NOT_FOUND;
	case MB_PATH_BUSY:
		return EXIT_BUSY;
	case MB_ACCESS_DENIED:
	case MB_WRONG_PASSWORD:
		return EXIT_DENIED;
	case MB_INVALID_DATA:
	case MB_INVALID_ARGUMENT:
	case MB_LIMIT_EXCEEDED:
	case MB_REFUSED:
		return EXIT_INVALID;
	default:
		return daemon_is_away(status) ? EXIT_NO_DAEMON : EXIT_OTHER;
	}
}

static const char *suggest_subject(void)
{
	const struct invocation *subject = state.subject;

	for (size_t i = 0; i < subject->count; i++)
		if ((argument_is_key(verb_argument(subject->verb, i)) ||
		     (strcmp(verb_argument(subject->verb, i), "KEY|VERSION") == 0 &&
		      *subject->arguments[i] == '/')) &&
		    !key_exists(session(), MB_ROOT, argument_key(subject, i)))
			return key_suggest(session(), argument_key(subject, i));
	return NULL;
}

static const char *version_hint(void)
{
	const struct verb *verb = state.invocation->verb;

	if (strcmp(verb_argument(verb, 0), "BACKUP") == 0)
		return "'mbctl backups' lists them.";
	if (option_in(verb->options, OPTION_CHANGE))
		return "'mbctl history' lists the versions. A change number from 'mbctl log' goes "
		       "after --change.";
	return "'mbctl history' lists the versions.";
}

static const char *hint_for(mb_status status)
{
	if (session_moment() && (status == MB_PATH_NOT_FOUND || status == MB_VERSION_NOT_FOUND))
		return "'mbctl log' shows what changed when.";

	const char *meant = status == MB_PATH_NOT_FOUND ? suggest_subject() : NULL;

	if (meant)
		return scratch_printf("Did you mean %s?", meant);
	if (status == MB_VERSION_NOT_FOUND && !option_given(state.invocation, OPTION_CHANGE))
		return version_hint();
	if (status == MB_REFUSED)
		return "Nothing changed. 'mbctl status' lists the guards.";
	if (status == MB_UNAVAILABLE)
		return "'mbctl status' shows how each share and guard stands.";
	if (status == MB_OUTCOME_UNKNOWN)
		return "Look at 'mbctl log' before you repeat the change.";
	if (status == MB_PATH_BUSY)
		return "'mbctl handles' lists the locks, and --timeout MS waits longer.";
	if (status == MB_SEALED && option_in(state.invocation->verb->options, OPTION_FORCE) &&
	    !option_given(state.invocation, OPTION_FORCE))
		return "--force replaces it anyway.";
	if (status == MB_WRONG_PASSWORD && !option_given(state.invocation, OPTION_PASSWORD) &&
	    !option_given(state.invocation, OPTION_PASSWORD_FILE))
		return "'--password-file -' asks for the password.";
	return NULL;
}

bool add_failed_call(mb_status status, const char *message)
{
	message = scratch_copy(span_of(message ? message : mb_error(state.client)));
	failure.status = status;
	if (!failure.hint)
		failure.hint = hint_for(status);
	return add_failure(exit_status_of(status), "%s", message);
}

void request_add_words(struct request *request, const char *const *words, size_t count)
{
	buffer_append(&request->words, words, count * sizeof(*words));
}

void request_add_option(struct request *request, const struct invocation *invocation,
			enum option option, const char *word)
{
	const char *words[] = { word, option_text(invocation, option) };

	if (words[1])
		request_add_words(request, words, option_rows[option].value ? 2 : 1);
}

mb_status request_try(struct request *request, mb_reply **reply)
{
	mb_status status = mb_command(session(), request->words.size / sizeof(char *),
				      (const void *)request->words.data, NULL, reply);

	buffer_deinit(&request->words);
	return status;
}

mb_reply *request_send(struct request *request)
{
	mb_reply *reply;

	check(request_try(request, &reply));
	return reply;
}

mb_reply *query_words(const char *const *words, size_t count)
{
	mb_reply *reply;

	check(mb_command(session(), count, words, NULL, &reply));
	return reply;
}
