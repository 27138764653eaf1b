/* share: subtrees that several hosts have in common. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/share_key.h"
#include "client/mbctl/times.h"
#include "client/mbctl/values.h"
#include "protocol/backoff.h"
#include "protocol/clock.h"

#include <unistd.h>

enum {
	USUAL_WAIT_MS = 30000,
	REPORT_LAG_MS = 3000, /* within which a host has told of a key that it was given */
	MOST_HOSTS_NAMED = 20,
};

/* Sends the words, then the key, then a word for each option that was given. */
static mb_status send_with_key(const struct invocation *invocation, const char *const *first,
			       size_t count, mb_reply **reply)
{
	CLEANUP(buffer_deinit) struct buffer key = { .secret = true };
	const char *words[9];
	size_t sizes[COUNT_OF(words)], key_index = count;

	share_key_read(option_text(invocation, OPTION_KEY_FILE), &key);
	memcpy(words, first, count * sizeof(*words));
	words[count++] = key.data;
	if (option_given(invocation, OPTION_REPLACE))
		words[count++] = "REPLACE";
	if (option_given(invocation, OPTION_FORCE))
		words[count++] = "FORCE";
	if (option_given(invocation, OPTION_READ_ONLY))
		words[count++] = "READONLY";
	if (option_given(invocation, OPTION_DRY_RUN)) {
		words[count++] = "DRYRUN";
		words[count++] = "SHOW";
		words[count++] = number_text(changes_to_show());
	}
	for (size_t i = 0; i < count; i++)
		sizes[i] = i == key_index ? key.size : strlen(words[i]);
	return mb_command(session(), count, words, sizes, reply);
}

static int run_create(const struct invocation *invocation)
{
	const char *name = invocation->arguments[1],
		   *file = option_text(invocation, OPTION_KEY_FILE);
	OWNED mb_reply *reply = NULL;

	session();

	const char *path = argument_key(invocation, 2);
	bool is_new_key = share_key_make(file);
	mb_status status = send_with_key(invocation, WORDS("SHARECREATE", name, path), &reply);

	/* After any other error, etcd may have a share that only this key opens. */
	if (is_new_key && (status == MB_WRONG_PASSWORD || status == MB_ALREADY_EXISTS ||
			   status == MB_INVALID_DATA || status == MB_PATH_NOT_FOUND ||
			   status == MB_ACCESS_DENIED || status == MB_UNAVAILABLE))
		unlink(file);
	else if (is_new_key)
		notice("made a new key in %s; copy it to each host, and keep it secret", file);
	if (status == MB_ALREADY_EXISTS)
		failure.hint =
			"'mbctl share join' follows it; --replace starts it anew from this host.";
	if (status == MB_WRONG_PASSWORD && option_given(invocation, OPTION_REPLACE))
		failure.hint =
			"Nothing changed. Check --key-file. With another key, --force freezes "
			"every host until it takes this one's data.";
	if (status == MB_UNAVAILABLE)
		failure.hint = "mbshare talks to etcd for the daemon; see 'man mbshare'.";
	check(status);
	if (!printed_as_json(reply))
		print_line(PLAIN,
			   field_number(reply, "changed")
				   ? "Created the share %s of %s."
				   : "This host has the share %s of %s already.",
			   name, field_text(reply, "path"));
	return EXIT_DONE;
}

static int run_join(const struct invocation *invocation)
{
	OWNED mb_reply *reply = NULL;
	mb_status status =
		send_with_key(invocation, WORDS("SHAREJOIN", invocation->arguments[1]), &reply);

	if (status == MB_CONFLICT)
		failure.hint = "Nothing changed. --replace makes a backup, and then takes the "
			       "share's data.";
	if (status == MB_WRONG_PASSWORD)
		failure.hint = "Copy the key file from the host that created the share.";
	if (status == MB_UNAVAILABLE)
		failure.hint = "mbshare talks to etcd for the daemon; see 'man mbshare'.";
	check(status);
	if (option_given(invocation, OPTION_DRY_RUN)) {
		OWNED mb_outcome *outcome = NULL;

		check_decoded(mb_decode_outcome(reply, &outcome));
		return print_outcome(outcome, true, NULL);
	}
	if (printed_as_json(reply))
		return EXIT_DONE;
	if (!field_number(reply, "changed")) {
		print_line(PLAIN, "This host has the share %s of %s already.",
			   field_text(reply, "name"), field_text(reply, "path"));
		return EXIT_DONE;
	}
	print_line(PLAIN, "Joined the share %s of %s at position %" PRIu64 ", with %s here.",
		   field_text(reply, "name"), field_text(reply, "path"),
		   field_number(reply, "position"),
		   plural(field_number(reply, "changes"), "change"));
	if (field_number(reply, "read_only"))
		print_line(PLAIN, "It is read-only here, until this host leaves it.");
	if (*field_text(reply, "backup"))
		print_line(PLAIN, "What this host had is version %" PRIu64 " of the backup %s.",
			   field_number(reply, "backup_version"), field_text(reply, "backup"));
	return EXIT_DONE;
}

static int run_leave(const struct invocation *invocation)
{
	OWNED mb_reply *reply = query("SHARELEAVE", invocation->arguments[1]);

	if (printed_as_json(reply))
		return EXIT_DONE;
	if (!field_number(reply, "changed"))
		print_line(PLAIN, "This host has no share named %s.", field_text(reply, "name"));
	else
		print_line(PLAIN, "Left the share %s; %s is now this host's own.",
			   field_text(reply, "name"), field_text(reply, "path"));
	return EXIT_DONE;
}

static int run_add_key(const struct invocation *invocation)
{
	const char *name = invocation->arguments[1];
	OWNED mb_reply *reply = NULL;

	check(send_with_key(invocation, WORDS("SHAREADDKEY", name), &reply));
	if (!printed_as_json(reply))
		print_line(PLAIN, "This host has the key for the share %s.", name);
	return EXIT_DONE;
}

/* Even with --force, a host that has only just been given the key gets time to say so. */
static mb_status send_rekey(const struct invocation *invocation, mb_reply **reply)
{
	const char *words[] = { "SHAREREKEY", invocation->arguments[1], "FORCE" };
	uint64_t deadline = clock_ms() + option_number(invocation, OPTION_TIMEOUT, REPORT_LAG_MS);

	for (struct backoff backoff = BACKOFF(20, 250); clock_ms() < deadline;) {
		mb_status status = mb_command(session(), 2, words, NULL, reply);

		if (status != MB_CONFLICT)
			return status;
		backoff_sleep(&backoff, UINT32_MAX);
	}
	return mb_command(session(), option_given(invocation, OPTION_FORCE) ? 3 : 2, words, NULL,
			  reply);
}

static int run_rekey(const struct invocation *invocation)
{
	OWNED mb_reply *reply = NULL;
	mb_status status = send_rekey(invocation, &reply);

	if (status == MB_CONFLICT)
		failure.hint = "Nothing changed. Give each the key, or evict them with --force.";
	check(status);
	if (*field_text(reply, "snapshot_error"))
		notice("no host can join with the new key alone until mbshare has written a "
		       "snapshot, which it goes on trying: %s",
		       field_text(reply, "snapshot_error"));
	if (printed_as_json(reply))
		return EXIT_DONE;
	print_line(PLAIN, "Changed the key of the share %s.", field_text(reply, "name"));
	if (*field_text(reply, "evicted"))
		print_line(PLAIN, "Evicted %s.", field_text(reply, "evicted"));
	return EXIT_DONE;
}

static int run_forget(const struct invocation *invocation)
{
	const char *name = invocation->arguments[1], *host = invocation->arguments[2];
	OWNED mb_reply *reply = query("SHAREFORGET", name, host);

	if (!printed_as_json(reply))
		print_line(PLAIN, "The share %s %s %s.", name,
			   mb_reply_number(reply) ? "no longer lists" : "did not list", host);
	return EXIT_DONE;
}

static const char *host_name(const mb_reply *host)
{
	return *field_text(host, "name") ? field_text(host, "name") : "(this host)";
}

static bool is_own(const mb_reply *share, const mb_reply *host)
{
	return strcmp(field_text(host, "name"), field_text(share, "host")) == 0;
}

static bool is_in_state(const mb_reply *map, const char *state)
{
	return strcmp(field_text(map, "state"), state) == 0;
}

/* True if all is well with every host that is live. */
static bool is_healthy(const mb_reply *share)
{
	bool healthy = !*field_text(share, "hosts_error");

	REPLY_EACH (host, mb_reply_find(share, "hosts"))
		healthy &= !field_number(host, "live") || !*field_text(host, "problem");
	return healthy;
}

static const char *position_text(const mb_reply *host)
{
	if (!field_number(host, "has_report"))
		return "-";
	return scratch_printf("%" PRIu64 "%s", field_number(host, "position"),
			      field_number(host, "same_history") ? "" : " (another history)");
}

static void print_share(const mb_reply *share)
{
	struct table table = { .heading = "HOST\tPOSITION\tSTATE\tLAST REPORT" };

	print(BOLD, "%s", field_text(share, "name"));
	print_line(PLAIN, "  %s%s", field_text(share, "path"),
		   field_number(share, "read_only") ? "  (read-only here)" : "");
	REPLY_EACH (host, mb_reply_find(share, "hosts")) {
		bool is_live = field_number(host, "live");

		table_add(&table,
			  *field_text(host, "problem") ? RED
			  : is_live		       ? PLAIN
						       : YELLOW,
			  host_name(host), position_text(host),
			  is_live ? field_text(host, "state") : "shut down",
			  is_own(share, host)		     ? "this host"
			  : field_number(host, "has_report") ? time_text(field_number(host, "time"))
							     : "-");
	}
	table_print(&table);
	REPLY_EACH (host, mb_reply_find(share, "hosts"))
		if (*field_text(host, "problem"))
			print_line(RED, "%s: %s", host_name(host), field_text(host, "problem"));
	if (*field_text(share, "hosts_error"))
		print_line(RED, "The other hosts cannot be listed: %s",
			   field_text(share, "hosts_error"));
}

static bool show_share(const char *name, size_t *printed)
{
	OWNED mb_reply *share = query("SHARESTATUS", name);

	if (json_output) {
		print_json_item(printed, reply_json(share));
	} else {
		if ((*printed)++ > 0)
			print_newline();
		print_share(share);
	}
	return is_healthy(share);
}

static int run_status(const struct invocation *invocation)
{
	OWNED mb_reply *status = invocation->count > 1 ? NULL : query("STATUS");
	size_t printed = 0;
	bool healthy = invocation->count == 1 || show_share(invocation->arguments[1], &printed);

	REPLY_EACH (share, mb_reply_find(status, "shares"))
		healthy &= show_share(field_text(share, "name"), &printed);
	if (json_output)
		print_json_end(printed);
	else if (printed == 0)
		print_line(PLAIN, "This host has no shares.");
	return healthy ? EXIT_DONE : EXIT_OTHER;
}

struct goal {
	uint64_t position, least_hosts;
	bool is_for_self;
};

static bool is_awaited(const mb_reply *share, const mb_reply *host, const struct goal *goal)
{
	return goal->is_for_self ? is_own(share, host) : field_number(host, "live");
}

/* NULL if the host has got there, and all is well with it. */
static const char *why_not_there(const mb_reply *host, uint64_t position)
{
	const char *where =
		scratch_printf("position %s, %s", position_text(host), field_text(host, "state"));

	if (*field_text(host, "problem"))
		return scratch_printf("%s (%s): %s", host_name(host), where,
				      field_text(host, "problem"));
	if (field_number(host, "position") < position || !field_number(host, "same_history") ||
	    !is_in_state(host, "following"))
		return scratch_printf("%s (%s)", host_name(host), where);
	if (field_number(host, "taken_up") < position)
		return scratch_printf("%s (%s): a program there has yet to take the change up",
				      host_name(host), where);
	return NULL;
}

/* NULL if the goal is reached. */
static const char *what_is_missing(const mb_reply *share, const struct goal *goal)
{
	struct buffer text = { 0 };
	size_t awaited = 0, count = 0;

	if (*field_text(share, "hosts_error"))
		return scratch_printf("etcd cannot be asked: %s", field_text(share, "hosts_error"));
	REPLY_EACH (host, mb_reply_find(share, "hosts")) {
		if (!is_awaited(share, host, goal))
			continue;

		const char *cause = why_not_there(host, goal->position);

		awaited++;
		if (cause && count++ < MOST_HOSTS_NAMED)
			buffer_printf(&text, "%s%s", count > 1 ? "; " : "", cause);
	}
	if (count > MOST_HOSTS_NAMED)
		buffer_printf(&text, "; and %zu more", count - MOST_HOSTS_NAMED);
	if (count > 0)
		return scratch_printf("not yet following at position %" PRIu64 ": %s",
				      goal->position, scratch_take(&text));
	return awaited < goal->least_hosts
		       ? scratch_printf("the share has only %s, and not %" PRIu64,
					plural(awaited, "live host"), goal->least_hosts)
		       : NULL;
}

/* Whether a host that is waited for may just be gone. Only one that follows can tell. */
static bool may_await_lost_host(const mb_reply *share, const struct goal *goal)
{
	REPLY_EACH (host, mb_reply_find(share, "hosts"))
		if (!is_own(share, host) && is_awaited(share, host, goal) &&
		    why_not_there(host, goal->position))
			return is_in_state(share, "following");
	return false;
}

static int report_arrival(const mb_reply *share, const struct goal *goal)
{
	size_t live = 0;

	if (printed_as_json(share))
		return EXIT_DONE;
	if (goal->is_for_self) {
		print_line(PLAIN, "This host has reached position %" PRIu64 ".", goal->position);
		return EXIT_DONE;
	}
	REPLY_EACH (host, mb_reply_find(share, "hosts")) {
		live += field_number(host, "live");
		if (!field_number(host, "live"))
			notice("not waiting for %s, whose agent has shut down", host_name(host));
	}
	print_line(PLAIN, "%s %s reached position %" PRIu64 ".", plural(live, "host"),
		   live == 1 ? "has" : "have", goal->position);
	return EXIT_DONE;
}

static int run_wait(const struct invocation *invocation)
{
	uint64_t deadline = clock_ms() + option_number(invocation, OPTION_TIMEOUT, USUAL_WAIT_MS);
	struct goal goal = { .least_hosts = option_number(invocation, OPTION_HOSTS, 1),
			     .is_for_self = option_given(invocation, OPTION_SELF) };
	bool has_position = false;

	if (goal.is_for_self && option_given(invocation, OPTION_HOSTS))
		fail_usage(invocation, "give either --self or --hosts");
	for (struct backoff backoff = BACKOFF(20, 250);;) {
		void *mark = scratch_mark();
		OWNED mb_reply *share = query("SHARESTATUS", invocation->arguments[1]);

		if (!has_position)
			goal.position =
				field_number(share, "position") + field_number(share, "lag");
		has_position |=
			!*field_text(share, "hosts_error") && is_in_state(share, "following");

		const char *missing = what_is_missing(share, &goal);

		if (!missing)
			return report_arrival(share, &goal);
		if (clock_ms() >= deadline) {
			failure.status = MB_TIMED_OUT;
			failure.hint = may_await_lost_host(share, &goal)
					       ? "--timeout MS waits longer. 'mbctl share forget' "
						 "removes a "
						 "host that is gone."
					       : "--timeout MS waits longer.";
			fail(EXIT_OTHER, "%s", missing);
		}
		scratch_release(mark);
		backoff_sleep(&backoff, UINT32_MAX);
	}
}

static const struct action {
	const char *name, *usage;
	size_t least, most; /* arguments, with the action itself */
	option_set options;
	int (*run)(const struct invocation *invocation);
} actions[] = {
	{ "create", "NAME PATH --key-file FILE [--replace [--force]]", 3, 3,
	  WITH(KEY_FILE) | WITH(REPLACE) | WITH(FORCE), run_create },
	{ "join", "NAME --key-file FILE [--replace] [--read-only] [--dry-run]", 2, 2,
	  WITH(KEY_FILE) | WITH(REPLACE) | WITH(READ_ONLY) | WITH(DRY_RUN) | WITH(SHOW), run_join },
	{ "leave", "NAME", 2, 2, 0, run_leave },
	{ "status", "[NAME]", 1, 2, 0, run_status },
	{ "wait", "NAME [--hosts N | --self] [--timeout MS]", 2, 2, WITH(HOSTS) | WITH(SELF),
	  run_wait },
	{ "forget", "NAME HOST", 3, 3, 0, run_forget },
	{ "add-key", "NAME --key-file FILE", 2, 2, WITH(KEY_FILE), run_add_key },
	{ "rekey", "NAME [--force]", 2, 2, WITH(FORCE), run_rekey },
};

const char *share_action(size_t index)
{
	return index < COUNT_OF(actions) ? actions[index].name : NULL;
}

static bool is_used_rightly(const struct action *action, const struct invocation *invocation)
{
	for (const struct given_option *given = invocation->options; given; given = given->next)
		if (!option_in(action->options | GLOBAL_OPTIONS, given->option))
			return false;
	return invocation->count >= action->least && invocation->count <= action->most &&
	       option_in(action->options, OPTION_KEY_FILE) ==
		       option_given(invocation, OPTION_KEY_FILE);
}

static int run_share(const struct invocation *invocation)
{
	for (const struct action *action = actions; action < actions + COUNT_OF(actions);
	     action++) {
		if (strcmp(action->name, invocation->arguments[0]) != 0)
			continue;
		if (!is_used_rightly(action, invocation))
			fail_usage(invocation, "the form is: mbctl share %s %s", action->name,
				   action->usage);
		return action->run(invocation);
	}
	fail_usage(
		invocation,
		"\"%s\" is not one of create, join, leave, status, wait, forget, add-key and rekey",
		invocation->arguments[0]);
}

const struct verb share_verbs[] = {
	{ .name = "share",
	  .arguments = "ACTION [SHARE] [PATH]",
	  .options = WITH(KEY_FILE) | WITH(REPLACE) | WITH(READ_ONLY) | WITH(DRY_RUN) | WITH(SHOW) |
		     WITH(HOSTS) | WITH(SELF) | WITH(FORCE),
	  .summary = "keep a subtree the same on many hosts",
	  .details = "Each host needs mbshare, which talks to etcd. create shares PATH as it is "
		     "here, and makes the key file if it is absent; with --replace it starts anew "
		     "a share that etcd has lost or damaged. While hosts follow that, it takes "
		     "their key, or --force. join takes the share from etcd. It "
		     "refuses to replace data that differs, unless --replace is given, which makes "
		     "a backup first; --dry-run shows what it would change here. leave needs no "
		     "etcd, and keeps the data as this host's own. These three change nothing when "
		     "they are run again. status lists each host, and "
		     "exits with 1 if one has a problem. wait returns once every live host has all "
		     "that etcd has now, and no host has a problem; after --timeout, which here is "
		     "30000 unless given, it "
		     "names the others. forget takes the name of a host that is gone, in place of "
		     "PATH, and removes its report. add-key gives this host the share's next key, "
		     "and rekey then changes to it on all hosts. It names the live hosts that lack "
		     "the key; --force evicts them.",
	  .examples = "share create shop /apps/shop --key-file shop.key\n"
		      "share join shop --key-file shop.key\n"
		      "share wait shop\n"
		      "share status\n"
		      "share rekey shop",
	  .run = run_share },
	{ 0 },
};
