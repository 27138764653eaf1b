/* What stock Redis clients expect, and the settings of one connection. */
#include "daemon/base/memory.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/commit/cache_counters.h"

#include <stdio.h>

bool run_ping(struct call *call)
{
	if (call->count == 0)
		resp_simple(call->out, "PONG");
	else
		resp_bulk(call->out, call->arguments[0]);
	return true;
}

bool run_echo(struct call *call)
{
	return run_ping(call);
}

static void name_program(struct call *call, struct span name)
{
	CLEANUP(buffer_deinit) struct buffer printable = { 0 };
	char *program = call->session->author.program;
	size_t size;

	name.size = name.size < NAME_BYTES ? name.size : NAME_BYTES;
	text_append_printable(&printable, name);
	buffer_string(&printable);
	for (size = printable.size; size >= NAME_BYTES || (printable.data[size] & 0xc0) == 0x80;)
		size--;
	snprintf(program, NAME_BYTES, "%.*s", (int)size, printable.data);
}

bool run_hello(struct call *call)
{
	const struct span *words = call->arguments;

	if (call->count > 0 && !text_is(words[0], "2") && !text_is(words[0], "3"))
		return call_fail(call, STATUS_NOPROTO, "unsupported protocol version");
	if (call->count > 1 && (call->count != 3 || !text_is(words[1], "SETNAME")))
		return call_fail(call, STATUS_ERR, "the form is %s", call->command->syntax);
	if (call->count > 0)
		call->version = words[0].data[0] - '0';
	if (call->count == 3)
		name_program(call, words[2]);
	render_map(call, 8);
	entry_string(call, "server", "metabased");
	entry_string(call, "version", METABASE_VERSION);
	entry_number(call, "proto", (uint64_t)call->version);
	entry_number(call, "id", call->session->id);
	entry_string(call, "mode", "standalone");
	entry_string(call, "role", "master");
	entry_number(call, "request_bytes", call->limits->request_bytes);
	resp_string(call->out, "modules");
	resp_array(call->out, 0);
	return true;
}

bool run_client(struct call *call)
{
	struct span action = call->arguments[0];

	if (text_is(action, "SETNAME") && call->count == 2) {
		name_program(call, call->arguments[1]);
		resp_ok(call->out);
	} else if (text_is(action, "SETINFO")) {
		resp_ok(call->out);
	} else if (text_is(action, "GETNAME")) {
		resp_string(call->out, call->session->author.program);
	} else if (text_is(action, "ID")) {
		resp_number(call->out, call->session->id);
	} else {
		return call_fail(call, STATUS_ERR, "unknown subcommand '%.*s'; the form is %s",
				 QUOTE(action), call->command->syntax);
	}
	return true;
}

bool run_select(struct call *call)
{
	return text_is(call->arguments[0], "0")
		       ? call_ok(call)
		       : call_fail(call, STATUS_ERR, "there is only database 0");
}

static void render_command_name(struct call *call, const struct command *command)
{
	char lower[sizeof(command->name)];

	for (size_t i = 0; i < sizeof(lower); i++)
		lower[i] = (char)ascii_lower((unsigned char)command->name[i]);
	resp_string(call->out, lower);
}

static void render_docs(struct call *call, const struct command *command)
{
	render_command_name(call, command);
	render_map(call, 3);
	entry_string(call, "summary", command->summary);
	entry_string(call, "syntax", command->syntax);
	entry_string(call, "group", command->group);
}

/* Name, arity, flags, and the places of Redis keys, of which there are none. */
static void render_outline(struct call *call, const struct command *command)
{
	bool fixed = command->least == command->most && !command->options;

	resp_array(call->out, 6);
	render_command_name(call, command);
	buffer_printf(call->out, ":%s%zu\r\n", fixed ? "" : "-", command->least + 1);
	resp_array(call->out, 0);
	for (int i = 0; i < 3; i++)
		resp_number(call->out, 0);
}

static bool is_asked_for(const struct call *call, const struct command *command)
{
	for (size_t i = 1; i < call->count; i++)
		if (text_is(call->arguments[i], command->name))
			return true;
	return call->count < 2;
}

bool run_command(struct call *call)
{
	struct span action = call->count ? call->arguments[0] : span_of("INFO");
	void (*render)(struct call *, const struct command *) =
		text_is(action, "DOCS")	  ? render_docs
		: text_is(action, "LIST") ? render_command_name
		: text_is(action, "INFO") ? render_outline
					  : NULL;
	size_t count = 0;

	if (text_is(action, "COUNT")) {
		resp_number(call->out, COMMAND_COUNT);
		return true;
	}
	if (!render || call->count > COMMAND_COUNT + 1)
		return call_fail(call, STATUS_ERR, "the form is %s", call->command->syntax);
	for (size_t i = 0; i < COMMAND_COUNT; i++)
		count += is_asked_for(call, command_at(i));
	if (render == render_docs)
		render_map(call, count);
	else
		resp_array(call->out, count);
	for (size_t i = 0; i < COMMAND_COUNT; i++)
		if (is_asked_for(call, command_at(i)))
			render(call, command_at(i));
	return true;
}

bool run_quit(struct call *call)
{
	call->session->quitting = true;
	return call_ok(call);
}

bool run_timeout(struct call *call)
{
	uint64_t timeout_ms = 0;

	if (!argument_number(call, call->arguments[0], "the time-out", &timeout_ms))
		return false;
	call->session->timeout_ms = timeout_ms;
	return call_ok(call);
}

bool run_annotate(struct call *call)
{
	struct span message = call->arguments[0];

	if (!argument_message(call, message))
		return false;
	free(call->session->message);
	call->session->message = message.size ? memory_string(message) : NULL;
	return call_ok(call);
}

bool run_counters(struct call *call)
{
	if (call->services->counters->descriptor < 0)
		return call_fail(call, STATUS_ERR, "this daemon shares no counters");
	call->session->attach_counters = true;
	return call_ok(call);
}

static void render_rule(struct call *call, const char *path, unsigned rights, bool subtree)
{
	render_map(call, 6);
	entry_number(call, "subtree", subtree);
	entry_string(call, "path", path);
	entry_number(call, "read", (rights & RIGHT_READ) != 0);
	entry_number(call, "propose", (rights & (RIGHT_PROPOSE | RIGHT_WRITE)) != 0);
	entry_number(call, "write", (rights & RIGHT_WRITE) != 0);
	entry_number(call, "secrets", (rights & RIGHT_SECRETS) != 0);
}

static void render_rules(struct call *call, const struct credentials *peer)
{
	size_t start = call->out->size, count = 0, index = 0;

	for (const struct access_rule *rule; (rule = access_next_rule(call->access, peer, &index));
	     count++)
		render_rule(call, rule->path, rule->rights, !rule->is_one_key);
	resp_wrap_array(call->out, start, count);
}

/* A user who may not list the root has no other way to learn where their keys are. */
bool run_get_rights(struct call *call)
{
	const struct credentials *peer = &call->session->peer;

	render_map(call, 3);
	entry_string(call, "user", call->session->author.user);
	entry_number(call, "administrator", peer->administrator);
	resp_string(call->out, "rules");
	if (peer->administrator) {
		resp_array(call->out, 1);
		render_rule(call, "/", RIGHTS_ALL, true);
	} else {
		render_rules(call, peer);
	}
	return true;
}
