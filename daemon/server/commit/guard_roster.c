/*
 * A guard is in one of three states:
 *
 *   CONNECTED  it answers questions;
 *   AWAITED    the daemon has started and it has not come back yet, so its questions stay open;
 *   AWAY       it is required, and so its questions are refusals.
 *
 * A guard with a name is AWAY once its connection ends or the wait for it is over. One without is
 * gone then, unless the daemon is stopping: that sends all guards away, and is no consent.
 *
 * `version` counts the changes that have to reach the disk (file_sync/guard_sync.c).
 */
#include "daemon/server/commit/guard_roster.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/server/state.h"

#include <inttypes.h>

static void note_change(struct guards *guards)
{
	guard_list_release(&guards->list);
	guards->changes++;
}

static void note_lasting_change(struct guard *guard)
{
	guard->version = ++guard->table->version;
	note_change(guard->table);
}

static struct guard *add(struct guards *guards, const struct guard_record *record)
{
	struct guard *guard = NEW(struct guard);

	*guard = (struct guard){ .table = guards,
				 .record = guard_record_copy(record),
				 .presence = GUARD_AWAITED };
	if (record->id > guards->last_id)
		guards->last_id = record->id;
	list_append(&guards->all, &guard->link);
	return guard;
}

static void destroy(struct guard *guard)
{
	guard_withdraw(guard);
	list_remove(&guard->link);
	last_result_deinit(&guard->last);
	guard_record_deinit(&guard->record);
	free(guard);
}

static void end_presence(struct guard *guard, const char *cause)
{
	CLEANUP(buffer_deinit) struct buffer who = { 0 };

	guard_record_describe(&guard->record, &who);
	note_change(guard->table);
	if (guard->table->is_stopping) {
		guard->presence = GUARD_AWAITED;
	} else if (guard->record.name) {
		log_event(EVENT_GUARD_GONE, "%s is away, because %s; changes there are refused",
			  who.data, cause);
		guard_set_presence(guard, GUARD_AWAY);
	} else {
		log_event(EVENT_GUARD_GONE,
			  "%s is no longer guarded by pid %" PRIu32 ", because %s%s",
			  guard->record.key, guard->record.author.pid, cause,
			  guard->question ? "; the change that it was to decide goes on without it"
					  : "");
		note_lasting_change(guard);
		destroy(guard);
	}
}

static uint64_t end_of_wait_ms(const struct guard *guard)
{
	return guard->table->started_ms + guard->record.timeout_ms + 1;
}

static void note_wait(struct guards *guards, const struct guard *guard)
{
	if (!guards->wait_ends_ms || end_of_wait_ms(guard) < guards->wait_ends_ms)
		guards->wait_ends_ms = end_of_wait_ms(guard);
}

void guards_restore(struct guards *guards, const struct guard_list *stored)
{
	guards->started_ms = state_now_ms(guards->state);
	EACH_GUARD_RECORD (record, stored) {
		struct guard *guard = add(guards, record);

		guard_enlist(guard);
		note_wait(guards, guard);
	}
	note_change(guards);
}

void guards_end_overdue_waits(struct guards *guards)
{
	if (!guards->wait_ends_ms || guards->is_stopping)
		return;

	uint64_t now_ms = state_now_ms(guards->state);

	if (now_ms >= guards->wait_ends_ms) {
		guards->wait_ends_ms = 0;
		LIST_EACH_SAFE (link, &guards->all) {
			struct guard *guard = guard_at(link);

			if (guard->presence != GUARD_AWAITED)
				continue;
			if (end_of_wait_ms(guard) > now_ms)
				note_wait(guards, guard);
			else
				end_presence(guard, "it has not come back since the start");
		}
	}
	state_wake_at_ms(guards->state, guards->wait_ends_ms);
}

void guards_clear(struct guards *guards)
{
	LIST_EACH_SAFE (link, &guards->all)
		destroy(guard_at(link));
	note_change(guards);
}

const struct guard_list *guards_list(struct guards *guards)
{
	if (guards->list)
		return guards->list;
	LIST_EACH (link, &guards->all) {
		struct guard_record record = guard_record_copy(&guard_at(link)->record);

		record.is_away = guard_at(link)->presence != GUARD_CONNECTED || guards->is_stopping;
		guard_list_add(&guards->list, record);
	}
	return guards->list;
}

struct guard *guards_find(const struct guards *guards, struct span name)
{
	LIST_EACH (link, &guards->all) {
		const char *own = guard_at(link)->record.name;

		if (own && span_equal(span_of(own), name))
			return guard_at(link);
	}
	return NULL;
}

/* The guard whose place the session would take. One without a name is known by user and key. */
static struct guard *find_place(const struct guards *guards, const struct session *session,
				const struct guard_record *record)
{
	if (record->name)
		return guards_find(guards, span_of(record->name));
	if (session->guard && !session->guard->record.name)
		return session->guard;
	LIST_EACH (link, &guards->all) {
		struct guard *guard = guard_at(link);

		if (!guard->session && !guard->record.name &&
		    guard->record.author.uid == record->author.uid &&
		    path_compare(guard->record.key, record->key) == 0)
			return guard;
	}
	return NULL;
}

static bool has_room_for_name(const struct guards *guards, const struct session *session,
			      struct error *error)
{
	const struct limits *limits = &guards->state->config.limits;
	uint64_t all = 0, own = 0;

	LIST_EACH (link, &guards->all) {
		const struct guard_record *record = &guard_at(link)->record;

		all += record->name != NULL;
		own += record->name && record->author.uid == session->author.uid;
	}
	if (all >= limits->named_guards)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "%" PRIu64 " guards have names already (limits.named_guards)",
				 all);
	return session->peer.administrator || own < limits->named_guards_per_user ||
	       error_set(error, STATUS_LIMIT_EXCEEDED,
			 "this user has %" PRIu64
			 " named guards already (limits.named_guards_per_user)",
			 own);
}

/* Otherwise an ordinary user could keep a unit from guarding, by using its name first. */
static bool outranks(const struct session *session, const struct guard *guard)
{
	return guard->session && !guard->session->peer.administrator && session->peer.administrator;
}

bool guards_have_place(const struct guards *guards, const struct session *session,
		       const struct guard_record *record, struct error *error)
{
	if (!record->name)
		return true;

	const struct guard *guard = find_place(guards, session, record);

	if (!guard)
		return has_room_for_name(guards, session, error);
	if (!guard_belongs_to(guard, session))
		return error_set(error, STATUS_ACCESS_DENIED,
				 "the name %s belongs to another user's guard", record->name);
	return !guard->session || guard->session == session || outranks(session, guard) ||
	       error_set(error, STATUS_ALREADY_EXISTS,
			 "the guard %s is connected already, as pid %" PRIu32, record->name,
			 guard->record.author.pid);
}

bool guards_expect(const struct guards *guards, const struct session *session,
		   const struct guard_record *record)
{
	const struct guard *guard = find_place(guards, session, record);

	return guard && !guard->session &&
	       (guard->question || path_compare(guard->record.key, record->key) == 0);
}

static bool is_stored_alike(const struct guard_record *a, const struct guard_record *b)
{
	return strcmp(a->path, b->path) == 0 && strcmp(a->key, b->key) == 0 &&
	       a->is_node_only == b->is_node_only && a->timeout_ms == b->timeout_ms &&
	       a->author.uid == b->author.uid;
}

void guard_connect(struct guards *guards, struct session *session,
		   const struct guard_record *record)
{
	struct guard *guard = find_place(guards, session, record);
	struct guard_record copy = guard_record_copy(record);

	if (guard && outranks(session, guard)) {
		guard_forget(guard, "an administrator's guard has taken its name");
		guard = NULL;
	}
	if (session->guard != guard)
		guard_disconnect(session->guard, "it has begun to guard anew");
	if (!guard) {
		guard = add(guards, record);
		guard->record.id = ++guards->last_id;
		note_lasting_change(guard);
		guard->first_version = guard->version;
	} else if (!is_stored_alike(&guard->record, record)) {
		note_lasting_change(guard);
	}
	copy.id = guard->record.id;
	guard_record_deinit(&guard->record);
	guard->record = copy;
	guard->session = session;
	session->guard = guard;
	note_change(guards);
	guard_enlist(guard);
	guard_set_presence(guard, GUARD_CONNECTED);
	log_event(EVENT_GUARD_CAME, "%s is guarded by %s (pid %" PRIu32 ", user %s)", record->key,
		  record->author.program[0] ? record->author.program : "a client",
		  record->author.pid, record->author.user);
}

void guard_disconnect(struct guard *guard, const char *cause)
{
	if (!guard)
		return;

	struct session *session = guard->session;

	guard->session = NULL;
	session->guard = NULL;
	end_presence(guard, cause);
	session_wake(session);
}

void guard_forget(struct guard *guard, const char *cause)
{
	log_event(EVENT_GUARD_FORGOTTEN, "the guard %s of %s is no longer required, because %s",
		  guard->record.name, guard->record.key, cause);
	note_lasting_change(guard);
	free(guard->record.name);
	guard->record.name = NULL;
	if (!guard->session)
		destroy(guard);
}

void guards_review_rights(struct guards *guards)
{
	LIST_EACH_SAFE (link, &guards->all) {
		struct guard *guard = guard_at(link);

		if (guard->session &&
		    !(access_subtree_rights(guards->state->config.access, &guard->session->peer,
					    guard->record.path) &
		      RIGHT_WRITE))
			guard_disconnect(guard, "its user may no longer change that key");
	}
}
