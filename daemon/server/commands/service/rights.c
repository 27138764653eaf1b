/* GETRIGHTS: a user who may not list the root has no other way to learn where their keys are. */
#include "daemon/server/commands/steps.h"

static void render_rule(struct call *call, const char *path, unsigned rights)
{
	render_map(call, 4);
	entry_string(call, "path", path);
	entry_number(call, "read", (rights & RIGHT_READ) != 0);
	entry_number(call, "write", (rights & RIGHT_WRITE) != 0);
	entry_number(call, "secrets", (rights & RIGHT_SECRETS) != 0);
}

static void render_rules(struct call *call, const struct credentials *peer)
{
	size_t start = call->out->size, count = 0, index = 0;

	for (const struct access_rule *rule; (rule = access_next_rule(call->access, peer, &index));
	     count++)
		render_rule(call, rule->path, rule->rights);
	resp_wrap_array(call->out, start, count);
}

bool run_get_rights(struct call *call)
{
	const struct credentials *peer = &call->session->peer;

	render_map(call, 3);
	entry_string(call, "user", call->session->author.user);
	entry_number(call, "administrator", peer->administrator);
	resp_string(call->out, "rules");
	if (peer->administrator) {
		resp_array(call->out, 1);
		render_rule(call, "/", RIGHTS_ALL);
	} else {
		render_rules(call, peer);
	}
	return true;
}
