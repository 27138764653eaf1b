/*
 * Settings are good enough to go back to once they have passed a check. They may still be what does
 * the harm, only slowly, so the last that stayed well for their whole watch are kept below them.
 *
 * The daemon says when to read and which changes to blame. Whether the program would get anything
 * else is decided here, since spelling and templates count too.
 */
#include "client/mbctl/programs/consumer.h"

#include "client/lib/reconnect.h"
#include "client/mbctl/format.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/programs/shell.h"
#include "client/mbctl/scratch.h"
#include "protocol/clock.h"

#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
	HEALTH_WATCH_MS = 60000,
	/* With no health check, a process is well after the first, and proven after the second. */
	PROCESS_SETTLE_MS = 1000,
	PROCESS_WATCH_MS = 10000,
	STRANDED_MS = 40000, /* on a draft, with no daemon to say what has become of it */
	FIRST_CHECK_PAUSE_MS = 10,
	LONGEST_CHECK_PAUSE_MS = 1000,
	FIRST_RETRY_MS = 1000,
	LONGEST_RETRY_MS = 60000,
};

static void set_text(char **kept, const char *text)
{
	char *copy = text ? allocated(strdup(text)) : NULL;

	free(*kept);
	*kept = copy;
}

void consumer_init(struct consumer *consumer)
{
	consumer->reconnect = RECONNECT_BACKOFF;
	consumer->retry = BACKOFF(FIRST_RETRY_MS, LONGEST_RETRY_MS);
	consumer->rejection.content.secret = true;
}

int consumer_fd(struct consumer *consumer)
{
	int fd = consumer->is_cut_off ? -1 : mb_follow_fd(session());

	consumer->is_cut_off = fd < 0;
	return fd;
}

int consumer_wait_ms(struct consumer *consumer, uint64_t not_before_ms)
{
	uint64_t now = clock_ms(), until = now < not_before_ms ? not_before_ms : consumer->due_ms;

	if (consumer->is_watching)
		until = MIN(until, consumer->check_ms);
	if (consumer->is_cut_off) {
		uint32_t pause_ms = backoff_next(&consumer->reconnect);

		until = MIN(until, now + pause_ms);
	}
	return until == NEVER ? -1 : (int)MIN(until - MIN(until, now), INT_MAX);
}

bool consumer_must_check_first(struct consumer *consumer, int fd)
{
	if (!consumer->health || !consumer->is_passing || !consumer_settings(consumer)->is_draft ||
	    poll(&(struct pollfd){ fd, POLLIN, 0 }, 1, 0) <= 0)
		return false;
	consumer->check_ms = 0;
	return true;
}

static bool is_outage(mb_status status)
{
	return daemon_is_away(status) || status == MB_TIMED_OUT;
}

void consumer_ask(struct consumer *consumer)
{
	mb_settings *news = NULL;
	mb_status status = mb_next_settings(session(), 0, &news);

	/* A reading finds out what else is wrong, such as a right that is gone. */
	if (news || (status != MB_OK && !is_outage(status) && !consumer->obstacle))
		consumer->due_ms = MIN(consumer->due_ms, news ? 0 : clock_ms() + FIRST_RETRY_MS);
	consumer->is_cut_off = status != MB_OK;
	if (!consumer->is_cut_off)
		consumer->heard_ms = clock_ms();
	if (!news)
		return;
	if (consumer->is_stranded) /* the draft may have been committed */
		consumer_forgive(consumer);
	consumer->is_stranded = false;
	mb_free(consumer->latest);
	consumer->latest = news;
	consumer->has_news = true;
	backoff_reset(&consumer->reconnect);
}

bool consumer_is_due(const struct consumer *consumer)
{
	return clock_ms() >= consumer->due_ms;
}

/* True if it now follows something else. */
static bool move_to(struct consumer *consumer, const struct view *view)
{
	const struct view_request *source = consumer->source;

	if (consumer->path && strcmp(consumer->path, view->path) == 0 &&
	    (consumer->has_secrets || !view->secrets))
		return false;
	set_text(&consumer->path, view->path);
	consumer->has_secrets |= view->secrets != NULL;
	check(mb_follow(session(), view->path, consumer->name, key_below(view->path, source->path),
			MB_BARE | (view_reads_below(source) ? MB_SUBTREE : 0) |
				(consumer->has_secrets ? MB_REVEAL : 0)));
	return true;
}

bool consumer_read(struct consumer *consumer, struct view *view)
{
	bool read = view_read(consumer->source, view);

	if ((consumer->path && is_outage(last_failure_status())) || !move_to(consumer, view))
		return read;
	/* A change that came before it followed this key would never be told. */
	take_failure();
	consumer_ask(consumer);
	read = view_read(consumer->source, view);
	if (!is_outage(last_failure_status()))
		move_to(consumer, view);
	return read;
}

static void drop_settings(struct consumer *consumer, size_t index)
{
	struct settings *settings = &consumer->kept[index];

	buffer_deinit(&settings->content);
	buffer_deinit(&settings->secrets);
	free(settings->version);
	memmove(settings, settings + 1, (--consumer->count - index) * sizeof(*settings));
}

static void take_version(struct consumer *consumer, struct settings *settings)
{
	set_text(&settings->version, consumer->latest ? consumer->latest->version : NULL);
	settings->number = consumer->latest ? consumer->latest->number : 0;
}

void consumer_forgive(struct consumer *consumer)
{
	set_text(&consumer->rejection.message, NULL);
	set_text(&consumer->rejection.version, NULL);
	buffer_deinit(&consumer->rejection.content);
}

static bool is_on_trial(const struct consumer *consumer)
{
	return consumer->latest && consumer->latest->on_trial;
}

static bool is_in_rollout(const struct consumer *consumer)
{
	return consumer->latest && *consumer->latest->rollout;
}

/* Once a rollout is over, its draft is nothing to go back to. */
static void note_rollout(struct consumer *consumer)
{
	struct settings *settings = consumer_settings(consumer);
	bool is_rolling = is_in_rollout(consumer);

	settings->is_draft = is_rolling && (settings->is_draft || !settings->has_passed);
	for (size_t i = consumer->count - 1; !is_rolling && i-- > 0;)
		if (consumer->kept[i].is_draft)
			drop_settings(consumer, i);
}

/* The change that brought them stays the one to blame, unless it was only told after the reading.
 */
static void keep_settings(struct consumer *consumer)
{
	struct settings *settings = consumer_settings(consumer);
	uint64_t number = consumer->latest ? consumer->latest->number : 0;

	if (consumer->rejection.message || consumer->obstacle ||
	    (number > settings->number && number <= settings->read_number &&
	     !is_in_rollout(consumer)))
		take_version(consumer, settings);
	consumer_forgive(consumer);
	note_rollout(consumer);
	consumer->is_watching |= consumer->is_passing && is_on_trial(consumer);
}

static void make_room(struct consumer *consumer)
{
	/* The first settings have nothing below them, and are trusted until they fail. */
	if (!consumer_settings(consumer)->has_passed &&
	    (consumer->count > 1 || consumer->illness || !consumer->is_watching))
		drop_settings(consumer, consumer->count - 1);
	else if (consumer->count == COUNT_OF(consumer->kept))
		drop_settings(consumer, 1);
}

bool consumer_take(struct consumer *consumer, struct span content, const struct view *view)
{
	if (consumer->count > 0 &&
	    span_equal(content, buffer_span(&consumer_settings(consumer)->content))) {
		keep_settings(consumer);
		return false;
	}
	if (consumer->rejection.message &&
	    span_equal(content, buffer_span(&consumer->rejection.content)))
		return false;
	if (consumer->count > 0)
		make_room(consumer);

	struct settings *settings = &consumer->kept[consumer->count++];

	*settings = (struct settings){ .content.secret = true,
				       .secrets.secret = true,
				       .read_number = view->number };
	buffer_append(&settings->content, content.data, content.size);
	secrets_pack(view->secrets, &settings->secrets);
	take_version(consumer, settings);
	consumer_forgive(consumer);
	note_rollout(consumer);
	set_text(&consumer->illness, NULL);
	consumer->is_watching = consumer->is_passing = false;
	return true;
}

/* A failure is tried again with no change too: it may be of a server that has not started yet. */
void consumer_end_reading(struct consumer *consumer)
{
	struct failure cause = take_failure();

	/* That is no fault of the settings, and must not be reported as one later. */
	if (is_outage(cause.status)) {
		consumer->due_ms = clock_ms() + backoff_next(&consumer->reconnect);
		return;
	}
	set_text(&consumer->obstacle, cause.message);
	consumer->due_ms = cause.message ? clock_ms() + backoff_next(&consumer->retry) : NEVER;
	if (!cause.message)
		backoff_reset(&consumer->retry);
	if (consumer->has_news)
		set_text(&consumer->reported, NULL);
	consumer->has_news = false;
}

const char *consumer_occasion(const struct consumer *consumer, const struct view *view)
{
	return is_in_rollout(consumer) ? scratch_printf("the draft %s", consumer->latest->rollout)
				       : scratch_printf("change %" PRIu64, view->number);
}

const struct secret *consumer_secrets(const struct consumer *consumer)
{
	struct secret *secrets = NULL;

	for (size_t i = 0; i < consumer->count; i++)
		secrets_unpack(&secrets, buffer_span(&consumer->kept[i].secrets));
	return secrets;
}

static void note_pass(struct consumer *consumer)
{
	uint64_t now = clock_ms();
	uint64_t watch_ms = consumer->health	   ? HEALTH_WATCH_MS
			    : consumer->is_process ? PROCESS_WATCH_MS
						   : 0;

	if (consumer->health && !consumer->is_passing)
		consumer->since_ms = now;
	consumer->is_passing = consumer_settings(consumer)->has_passed = true;
	set_text(&consumer->illness, NULL);
	consumer->check_ms =
		consumer->health ? now + backoff_next(&consumer->pace)
				 : MAX(consumer->since_ms + watch_ms, now + LONGEST_CHECK_PAUSE_MS);
	consumer->is_watching = now < consumer->since_ms + watch_ms || is_on_trial(consumer);
	while (!consumer->is_watching && consumer->count > 1)
		drop_settings(consumer, 0);
}

void consumer_begin_watching(struct consumer *consumer)
{
	consumer->is_watching = true;
	consumer->is_passing = false;
	consumer->since_ms = consumer->check_ms = clock_ms();
	consumer->pace = BACKOFF(FIRST_CHECK_PAUSE_MS, LONGEST_CHECK_PAUSE_MS);
	if (!consumer->health && consumer->is_process)
		consumer->check_ms += PROCESS_SETTLE_MS;
	else if (!consumer->health)
		note_pass(consumer);
}

bool consumer_can_give_up_draft(struct consumer *consumer)
{
	return consumer_can_go_back(consumer) && consumer_settings(consumer)->is_draft;
}

bool consumer_check(struct consumer *consumer, char **environment)
{
	if (!consumer->is_watching || clock_ms() < consumer->check_ms)
		return true;
	if (consumer_can_give_up_draft(consumer) && clock_ms() > consumer->heard_ms + STRANDED_MS) {
		consumer->is_stranded = true;
		return add_failure(EXIT_NO_DAEMON, "the daemon has gone away during a rollout");
	}
	if (!consumer->health ||
	    shell_run(&(struct shell_command){ .role = "the health check",
					       .text = consumer->health,
					       .input = span_of(""),
					       .deadline_ms = clock_ms() + consumer->timeout_ms,
					       .secrets = consumer_secrets(consumer),
					       .environment = environment })) {
		note_pass(consumer);
		return true;
	}

	uint64_t now = clock_ms(), deadline = consumer->since_ms + consumer->timeout_ms;

	consumer->check_ms = now + backoff_next(&consumer->pace);
	if (consumer->is_passing || (now >= deadline && !consumer->illness))
		return false;
	if (now < deadline)
		consumer->check_ms = MIN(consumer->check_ms, deadline);
	take_failure();
	return true;
}

void consumer_reject(struct consumer *consumer, struct span content, const char *version,
		     const char *message)
{
	struct rejection *rejection = &consumer->rejection;

	/* If it goes back a second time, the tree still has what it rejected first. */
	if (!rejection->message)
		buffer_append(&rejection->content, content.data, content.size);
	set_text(&rejection->version, version);
	set_text(&rejection->message, message);
}

bool consumer_go_back(struct consumer *consumer)
{
	const struct settings *settings = consumer_settings(consumer);
	const char *cause = take_failure().message;

	consumer->is_passing = false;
	if (!consumer_can_go_back(consumer)) {
		set_text(&consumer->illness, cause);
		return false;
	}
	consumer_reject(consumer, buffer_span(&settings->content), settings->version,
			scratch_printf("it is back on its last good settings, since %s", cause));
	drop_settings(consumer, consumer->count - 1);
	consumer->is_watching = false;
	return true;
}

const char *consumer_failure(const struct consumer *consumer)
{
	if (consumer->obstacle)
		return consumer->obstacle;
	if (consumer->illness && consumer->rejection.message)
		return scratch_printf("its last good settings fail too: %s", consumer->illness);
	return consumer->illness ? consumer->illness : consumer->rejection.message;
}

static const char *reported_version(struct consumer *consumer)
{
	if (consumer->obstacle || consumer->count == 0)
		return NULL;
	return consumer->rejection.message ? consumer->rejection.version
					   : consumer_settings(consumer)->version;
}

static void tell_user(struct consumer *consumer, const char *message)
{
	if (message && !(consumer->noticed && strcmp(consumer->noticed, message) == 0))
		notice("%s does not follow %s: %s", consumer->name, consumer->path, message);
	else if (!message && consumer->noticed)
		notice("%s follows %s again", consumer->name, consumer->path);
	set_text(&consumer->noticed, message);
}

bool consumer_report(struct consumer *consumer)
{
	const char *message = consumer_failure(consumer), *version = reported_version(consumer);
	mb_health health = message		  ? MB_HEALTH_FAILED
			   : consumer->is_passing ? MB_HEALTH_WELL
						  : MB_HEALTH_CHECKING;
	const char *report =
		scratch_printf("%d %s %s", health, version ? version : "", message ? message : "");

	/* A report stands for the latest settings, so it waits until those have been read. */
	if (consumer->has_news || (consumer->count == 0 && !message) ||
	    (consumer->reported && strcmp(consumer->reported, report) == 0))
		return false;
	set_text(&consumer->reported, report);
	tell_user(consumer, message);
	mb_report_settings(session(), version, health, message);
	return true;
}
