/*
 * Drives the agent's client of etcd. It takes mbshare's options, and answers each line of its input
 * with a line of JSON:
 *
 *   settings
 *   transact {"if": [[TEST, KEY, VALUE]], "then": [[VERB, KEY, VALUE or END, LIMIT]], "else": []}
 *   start {...}     the same on a thread, which answers when it is done
 *   watch [KEY, END]  on a thread too, with a line for each message and one at its end
 *   interrupt, shut-down  no answer
 */
#include "client/mbshare/settings.h"

#include <jansson.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum {
	MOST_ITEMS = 200
};

static struct settings settings;
static struct etcd *etcd;

static void say(json_t *line)
{
	char *text = json_dumps(line, JSON_COMPACT);

	printf("%s\n", text);
	fflush(stdout);
	free(text);
	json_decref(line);
}

static struct span text_at(const json_t *list, size_t index)
{
	const json_t *item = json_array_get(list, index);

	return (struct span){ json_string_value(item), json_string_length(item) };
}

static json_t *pairs_json(const struct etcd_pair *pairs, size_t count)
{
	json_t *list = json_array();

	for (size_t i = 0; i < count; i++)
		json_array_append_new(list,
				      json_pack("[s%s%]", pairs[i].key.data, pairs[i].key.size,
						pairs[i].value.data, pairs[i].value.size));
	return list;
}

static size_t read_compares(const json_t *list, struct etcd_compare *compares)
{
	size_t count = 0;

	for (const json_t *item; count < MOST_ITEMS && (item = json_array_get(list, count));) {
		struct span test = text_at(item, 0);

		compares[count++] = (struct etcd_compare){
			.test = span_equal(test, span_of("is"))	      ? ETCD_VALUE_IS
				: span_equal(test, span_of("absent")) ? ETCD_IS_ABSENT
								      : ETCD_IS_PRESENT,
			.key = text_at(item, 1),
			.value = text_at(item, 2),
		};
	}
	return count;
}

static size_t read_branch(const json_t *list, struct etcd_operation *operations)
{
	size_t count = 0;

	for (const json_t *item; count < MOST_ITEMS && (item = json_array_get(list, count));) {
		struct span verb = text_at(item, 0);
		struct etcd_operation *operation = &operations[count++];

		*operation = (struct etcd_operation){
			.verb = span_equal(verb, span_of("get"))   ? ETCD_GET
				: span_equal(verb, span_of("put")) ? ETCD_PUT
								   : ETCD_DELETE,
			.key = text_at(item, 1),
			.limit = (uint32_t)json_integer_value(json_array_get(item, 3)),
		};
		*(operation->verb == ETCD_PUT ? &operation->value : &operation->end) =
			text_at(item, 2);
	}
	return count;
}

static void *transact(void *request)
{
	static const char *const results[] = { "ANSWERED", "UNREACHABLE", "REFUSED", "UNKNOWN" };
	struct etcd_compare compares[MOST_ITEMS];
	struct etcd_operation *success = calloc(MOST_ITEMS, sizeof(*success));
	struct etcd_operation *failure = calloc(MOST_ITEMS, sizeof(*failure));
	const struct etcd_transaction transaction = {
		.compares = compares,
		.success = success,
		.failure = failure,
		.compare_count = read_compares(json_object_get(request, "if"), compares),
		.success_count = read_branch(json_object_get(request, "then"), success),
		.failure_count = read_branch(json_object_get(request, "else"), failure),
	};
	uint32_t timeout_ms = (uint32_t)json_integer_value(json_object_get(request, "timeout_ms"));
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	enum etcd_result result = etcd_transact(etcd, &transaction, timeout_ms, &answer);
	json_t *ranges = json_array(), *more = json_array();

	for (size_t i = 0; i < answer.count; i++) {
		json_array_append_new(ranges,
				      pairs_json(answer.ranges[i].pairs, answer.ranges[i].count));
		json_array_append_new(more, json_boolean(answer.ranges[i].has_more));
	}
	say(json_pack("{ss sb sb so so ss}", "result", results[result], "succeeded",
		      answer.succeeded, "was_resent", answer.was_resent, "ranges", ranges, "more",
		      more, "error", etcd_error(etcd)));
	free(success);
	free(failure);
	json_decref(request);
	return NULL;
}

static void tell(void *context, const struct etcd_events *events)
{
	(void)context;
	say(json_pack("{so si}", "puts", pairs_json(events->puts, events->put_count), "deletes",
		      (int)events->delete_count));
}

static void *watch(void *request)
{
	etcd_watch(etcd, text_at(request, 0), text_at(request, 1), tell, NULL);
	say(json_pack("{ss}", "error", etcd_error(etcd)));
	json_decref(request);
	return NULL;
}

static void show_settings(void)
{
	const struct etcd_settings *with = &settings.etcd;
	json_t *endpoints = json_array();

	for (size_t i = 0; i < with->endpoint_count; i++)
		json_array_append_new(endpoints, json_string(with->endpoints[i]));
	say(json_pack("{ss? so ss ss ss? ss? ss? ss? ss? si si si}", "socket", settings.socket,
		      "etcd", endpoints, "host", settings.host, "prefix", settings.prefix, "ca",
		      with->ca_file, "cert", with->certificate_file, "key", with->key_file, "user",
		      with->user, "password", with->password, "check_seconds",
		      (int)settings.check_seconds, "snapshot_entries",
		      (int)settings.snapshot_entries, "timeout_ms", (int)settings.timeout_ms));
}

static pthread_t thread;
static bool has_thread;

static void join_thread(void)
{
	if (has_thread)
		pthread_join(thread, NULL);
	has_thread = false;
}

static void obey(char *line)
{
	const char *verb = strsep(&line, " \n");

	if (strcmp(verb, "settings") == 0) {
		show_settings();
	} else if (strcmp(verb, "interrupt") == 0) {
		etcd_interrupt(etcd);
	} else if (strcmp(verb, "shut-down") == 0) {
		etcd_shut_down(etcd);
	} else {
		json_t *request = json_loads(line, JSON_ALLOW_NUL, NULL);

		join_thread();
		if (strcmp(verb, "transact") == 0)
			transact(request);
		else
			has_thread = pthread_create(&thread, NULL,
						    strcmp(verb, "watch") == 0 ? watch : transact,
						    request) == 0;
	}
}

int main(int count, char **arguments)
{
	char *line = NULL;
	size_t room = 0;

	settings_load(&settings, count, arguments);
	etcd_global_init();
	etcd = etcd_new(&settings.etcd);
	while (getline(&line, &room, stdin) > 0)
		obey(line);
	etcd_shut_down(etcd);
	join_thread();
	etcd_free(etcd);
	settings_deinit(&settings);
	free(line);
	return 0;
}
