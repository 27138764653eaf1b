/* The client against a server that follows a script, on a socket of the test's own. */
#include "protocol/backoff.h"
#include "protocol/reply.h"
#include "tests/unit/suite.h"

#include <fcntl.h>
#include <metabase.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

struct step {
	const char *request; /* how its words begin; NULL to answer without reading */
	const char *reply;
	bool then_closes;
};

#define CLOSES .then_closes = true
#define HELLO STEP("HELLO 3 SETNAME test_lib_client", "%0\r\n")
#define STEP(words, ...) ((struct step){ .request = (words), .reply = __VA_ARGS__ })
#define OK(words) STEP(words, "+OK\r\n")
#define SERVE(...) \
	const struct step steps[] = { __VA_ARGS__ }; \
	serve(steps, COUNT_OF(steps))
#define RECORD_7 "*9\r\n:1\r\n+P\r\n+DWORD\r\n:1\r\n:0\r\n:0\r\n:7\r\n_\r\n_\r\n"
#define FETCHED_7 "*2\r\n" RECORD_7 "*3\r\n:1\r\n:1\r\n:0\r\n"

static struct {
	char folder[32];
	struct sockaddr_un address;
	int listener, fd;
	const struct step *steps;
	size_t count;
	struct buffer input;
	sem_t has_closed;
	pthread_t thread;
} server;

static mb_client *mb;

static void expect_request(const char *expected)
{
	CLEANUP(buffer_deinit) struct buffer words = { 0 };
	struct reply_scan scan = { 0 };
	struct reply tree[64];

	while (reply_scan(&scan, buffer_span(&server.input)) != REPLY_WHOLE) {
		char bytes[4096];
		ssize_t size = read(server.fd, bytes, sizeof(bytes));

		ck_assert_msg(size > 0, "the client hung up before %s", expected);
		buffer_append(&server.input, bytes, (size_t)size);
	}
	reply_build(&scan, server.input.data, tree);
	buffer_drop_front(&server.input, scan.size);
	for (size_t i = 0; i < tree->size; i++)
		buffer_printf(&words, "%s ", tree->items[i].string);
	ck_assert_msg(strncmp(buffer_string(&words), expected, strlen(expected)) == 0, "got %s",
		      words.data);
}

static void *follow_script(void *unused)
{
	for (const struct step *step = server.steps; step < server.steps + server.count; step++) {
		if (server.fd < 0)
			server.fd = accept(server.listener, NULL, NULL);
		if (step->request)
			expect_request(step->request);
		send(server.fd, step->reply, strlen(step->reply), MSG_NOSIGNAL);
		if (step->then_closes) {
			close(server.fd);
			server.fd = -1;
			server.input.size = 0;
			sem_post(&server.has_closed);
		}
	}
	return unused;
}

static void serve(const struct step *steps, size_t count)
{
	ck_assert(mkdtemp(memcpy(server.folder, "/tmp/metabase-XXXXXX", 21)));
	server.address.sun_family = AF_UNIX;
	snprintf(server.address.sun_path, sizeof(server.address.sun_path), "%s/s", server.folder);
	server.listener = socket(AF_UNIX, SOCK_STREAM, 0);
	ck_assert(!bind(server.listener, (void *)&server.address, sizeof(server.address)));
	ck_assert(!listen(server.listener, 4));
	server.fd = -1;
	server.steps = steps;
	server.count = count;
	sem_init(&server.has_closed, 0, 0);
	pthread_create(&server.thread, NULL, follow_script, NULL);
}

static void connect_client(void)
{
	ck_assert_int_eq(mb_connect(server.address.sun_path, &mb), MB_OK);
}

/* The script has run to its end, and the client has sent nothing more on any connection. */
static void finish(void)
{
	struct pollfd waiting = { server.listener, POLLIN, 0 };
	char byte;

	pthread_join(server.thread, NULL);
	mb_disconnect(mb);
	ck_assert(server.fd < 0 || (server.input.size == 0 && read(server.fd, &byte, 1) <= 0));
	ck_assert_int_eq(poll(&waiting, 1, 0), 0);
	buffer_deinit(&server.input);
	unlink(server.address.sun_path);
	rmdir(server.folder);
}

static mb_status put(void)
{
	return mb_put(mb, "/a", "P", mb_dword(1));
}

static mb_handle open_for_writing(void)
{
	mb_handle handle;

	ck_assert_int_eq(mb_open_key(mb, MB_ROOT, "/a", MB_READ | MB_WRITE, 9, &handle), MB_OK);
	return handle;
}

#define OPEN STEP("OPENKEY 0 /a WRITE 9 ", ":5\r\n")

START_TEST(a_refused_connection_reports_the_sentence)
{
	SERVE(STEP(NULL, "-LIMIT_EXCEEDED too many\x1b clients\r\n", CLOSES));
	ck_assert_int_eq(mb_connect(server.address.sun_path, &mb), MB_LIMIT_EXCEEDED);
	ck_assert_ptr_null(mb);
	ck_assert_str_eq(mb_error(mb), "too many\\x1b clients");
	finish();
}

#define HELLO_FROM(version) STEP("HELLO", "%1\r\n+version\r\n+" version "\r\n")

START_TEST(a_request_that_an_older_daemon_lacks_says_to_upgrade_it)
{
	SERVE(HELLO_FROM("1.1.0"), STEP("GETSYSTEM", "-ERR unknown command\r\n"),
	      STEP("GETSYSTEM", "-ACCESS_DENIED no\r\n"), STEP("GETSYSTEM", "", CLOSES),
	      HELLO_FROM(METABASE_VERSION), STEP("GETSYSTEM", "-ERR unknown command\r\n"));
	uint64_t number;

	connect_client();
	ck_assert_int_eq(mb_get_system_change_number(mb, &number), MB_ERROR);
	ck_assert(strstr(mb_error(mb), "upgrade and restart it; it said: unknown command"));
	ck_assert_int_eq(mb_get_system_change_number(mb, &number), MB_ACCESS_DENIED);
	ck_assert_str_eq(mb_error(mb), "no");
	ck_assert_int_eq(mb_get_system_change_number(mb, &number), MB_ERROR);
	ck_assert_str_eq(mb_error(mb), "unknown command");
	finish();
}

START_TEST(a_bad_socket_path_is_explained)
{
	char path[109];

	snprintf(path, sizeof(path), "/nonexistent/%095d", 0);
	ck_assert_int_eq(mb_connect(path, &mb), MB_INVALID_ARGUMENT);
	ck_assert(strstr(mb_error(NULL), "has 108 bytes, and Linux allows 107"));
	path[107] = '\0';
	ck_assert_int_eq(mb_connect(path, &mb), MB_NO_DAEMON);
	ck_assert(strstr(mb_error(NULL), "No such file or directory"));
}

START_TEST(a_descriptor_cannot_reconnect_and_raises_no_signal)
{
	int pair[2];

	ck_assert(!socketpair(AF_UNIX, SOCK_STREAM, 0, pair));
	ck_assert_int_eq(write(pair[1], "%0\r\n", 4), 4);
	ck_assert_int_eq(mb_connect_fd(pair[0], &mb), MB_OK);
	ck_assert_int_eq(fcntl(pair[0], F_GETFD), FD_CLOEXEC);
	close(pair[1]);
	ck_assert_int_eq(put(), MB_DISCONNECTED);
	ck_assert_int_eq(put(), MB_NO_DAEMON);
	mb_disconnect(mb);
}

static const char *const unusable_replies[] = { "", "+O", "?\r\n" };

START_TEST(a_commit_without_an_answer_has_an_unknown_outcome)
{
	const char *reply = unusable_replies[_i];

	SERVE(HELLO, STEP("PUTRECORD /a P DWORD - - 1 ", reply, CLOSES), HELLO, OPEN,
	      STEP("CLOSEKEY 5 ", reply, CLOSES));
	connect_client();
	ck_assert_int_eq(put(), MB_OUTCOME_UNKNOWN);
	ck_assert(strstr(mb_error(mb), "may or may not"));
	ck_assert_int_eq(mb_close_key(mb, open_for_writing()), MB_OUTCOME_UNKNOWN);
	finish();
}

START_TEST(a_write_on_a_dead_connection_reconnects_with_its_settings)
{
	SERVE(HELLO, OK("TIMEOUT 70 "), STEP("ANNOTATE why ", "+OK\r\n", CLOSES), HELLO,
	      OK("TIMEOUT 70 "), OK("ANNOTATE why "), OK("PUTRECORD"));
	connect_client();
	ck_assert_int_eq(mb_set_timeout(mb, 70), MB_OK);
	ck_assert_int_eq(mb_annotate(mb, "why"), MB_OK);
	sem_wait(&server.has_closed);
	ck_assert_int_eq(put(), MB_OK);
	finish();
}

START_TEST(a_read_is_tried_once_more)
{
	SERVE(HELLO, STEP("GETSYSTEM", "", CLOSES), HELLO, STEP("GETSYSTEM", ":4\r\n"),
	      STEP("GETSYSTEM", "", CLOSES), HELLO, STEP("GETSYSTEM", "", CLOSES));
	uint64_t number;

	connect_client();
	ck_assert_int_eq(mb_get_system_change_number(mb, &number), MB_OK);
	ck_assert_uint_eq(number, 4);
	ck_assert_int_eq(mb_get_system_change_number(mb, &number), MB_DISCONNECTED);
	finish();
}

START_TEST(a_handle_is_not_revived)
{
	SERVE(HELLO, OPEN, STEP("DELETEKEY 5 b ", "", CLOSES), HELLO, OK("PING"));
	connect_client();

	mb_handle handle = open_for_writing();

	ck_assert_int_eq(mb_delete_key(mb, handle, "b"), MB_DISCONNECTED);
	ck_assert_int_eq(mb_ping(mb), MB_OK);
	ck_assert_int_eq(mb_delete_key(mb, handle, "b"), MB_INVALID_HANDLE);
	ck_assert_int_eq(mb_close_key(mb, handle), MB_INVALID_HANDLE);
	finish();
}

START_TEST(a_change_that_the_library_refuses_fails_its_handle)
{
	const mb_value values[] = { mb_string(NULL),
				    mb_multisz(NULL, 1),
				    { .type = MB_NONE },
				    mb_binary("", (size_t)1 << 29) };
	mb_status expected = _i < 3 ? MB_INVALID_ARGUMENT : MB_LIMIT_EXCEEDED;

	SERVE(HELLO, OPEN, OK("ABORTKEY 5 "));
	connect_client();

	mb_handle handle = open_for_writing();

	ck_assert_int_eq(mb_set(mb, handle, "", "P", values[_i]), expected);
	ck_assert_int_eq(mb_change_permissions(mb, handle, MB_READ, 0), expected);
	ck_assert_int_eq(mb_close_key(mb, handle), expected);
	ck_assert_int_eq(mb_close_key(mb, handle), MB_INVALID_HANDLE);
	finish();
}

START_TEST(replies_that_do_not_fit_are_errors)
{
	SERVE(HELLO, STEP("GETSYSTEM", "+4\r\n"), STEP("SAVEDATA", ":1\r\n"),
	      STEP("ENUMKEYS", "*1\r\n:1\r\n"), STEP("DUMP", "*3\r\n:1\r\n*0\r\n:1\r\n"),
	      STEP("RELOAD", "-OK fine\r\n"), STEP("RELOAD", "-BRAND_NEW cause\r\n"),
	      STEP("GETSYSTEM", "$9999999999\r\n", CLOSES));
	connect_client();
	ck_assert_int_eq(mb_get_system_change_number(mb, NULL), MB_PROTOCOL_ERROR);
	ck_assert_int_eq(mb_save_data(mb), MB_PROTOCOL_ERROR);
	ck_assert_int_eq(mb_enum_keys(mb, MB_ROOT, "", NULL), MB_PROTOCOL_ERROR);
	ck_assert_int_eq(mb_get_subtree(mb, MB_ROOT, "", 0, NULL), MB_PROTOCOL_ERROR);
	ck_assert_int_eq(mb_reload(mb), MB_ERROR);
	ck_assert_int_eq(mb_reload(mb), MB_ERROR);
	ck_assert_str_eq(mb_error(mb), "BRAND_NEW cause");
	ck_assert_int_eq(mb_get_system_change_number(mb, NULL), MB_PROTOCOL_ERROR);
	ck_assert(strstr(mb_error(mb), "over 1 GiB"));
	finish();
}

START_TEST(a_reply_too_many_is_not_taken_for_the_next)
{
	SERVE(HELLO, STEP("PING", "+OK\r\n+OK\r\n", CLOSES), HELLO,
	      STEP("PUTRECORD", "-DISK_ERROR full\r\n"));
	connect_client();
	ck_assert_int_eq(mb_ping(mb), MB_OK);
	ck_assert_int_eq(put(), MB_DISK_ERROR);
	finish();
}

START_TEST(a_silent_daemon_times_out)
{
	SERVE(HELLO, STEP("PING", ""));
	connect_client();
	ck_assert_int_eq(mb_set_reply_timeout(mb, 5), MB_OK);
	ck_assert_int_eq(mb_ping(mb), MB_TIMED_OUT);
	finish();
}

START_TEST(without_counters_nothing_is_cached)
{
	SERVE(HELLO, OK("COUNTERS"), STEP("FETCH /a P INHERIT REVEAL PREFETCH ", FETCHED_7),
	      STEP("FETCH /a P INHERIT REVEAL ", FETCHED_7));
	connect_client();
	for (int i = 0; i < 2; i++) {
		mb_value value;

		ck_assert_int_eq(mb_get(mb, MB_ROOT, "/a", "P", MB_INHERIT, &value), MB_OK);
		ck_assert_uint_eq(value.dword, 7);
	}
	finish();
}

START_TEST(a_new_client_reads_in_one_round_trip)
{
	mb_value value;

	SERVE(STEP("HELLO", ""), STEP("COUNTERS", ""), STEP("FETCH", "%0\r\n+OK\r\n" FETCHED_7));
	ck_assert_int_eq(mb_client_new(server.address.sun_path, &mb), MB_OK);
	ck_assert_int_eq(mb_get(mb, MB_ROOT, "/a", "P", 0, &value), MB_OK);
	ck_assert_uint_eq(value.dword, 7);
	finish();
}

START_TEST(a_new_client_learns_of_a_refusal_from_its_first_call)
{
	mb_value value;

	SERVE(STEP(NULL, "-ACCESS_DENIED no rule\r\n", CLOSES));
	ck_assert_int_eq(mb_client_new(server.address.sun_path, &mb), MB_OK);
	ck_assert_int_eq(_i ? put() : mb_get(mb, MB_ROOT, "/a", "P", 0, &value), MB_ACCESS_DENIED);
	ck_assert_str_eq(mb_error(mb), "no rule");
	finish();
}

START_TEST(a_transfer_does_not_span_connections)
{
	SERVE(HELLO, STEP("UPLOAD ", ":0\r\n"), STEP("UPLOAD abc ", ":3\r\n", CLOSES));
	connect_client();
	ck_assert_int_eq(mb_upload(mb, "abc", 3), MB_OK);
	sem_wait(&server.has_closed);
	ck_assert_int_eq(mb_command(mb, 1, (const char *[]){ "CHECK" }, NULL, NULL),
			 MB_DISCONNECTED);
	finish();
}

/* The server writes each reply before it reads on, and both outgrow the socket's buffers. */
START_TEST(a_large_batch_reads_while_it_writes)
{
	enum {
		CHANGES = 12000
	};
	static struct step steps[CHANGES + 3];
	mb_batch *batch = mb_batch_new("/a");

	steps[0] = HELLO;
	steps[1] = STEP("OPENKEY 0 /a WRITE 5000 ", ":5\r\n");
	for (size_t i = 0; i < CHANGES; i++) {
		steps[2 + i] = STEP("ADDKEY LAST b ", "-ALREADY_EXISTS b\r\n");
		mb_batch_add_key(batch, "b", NULL);
	}
	steps[CHANGES + 2] = STEP("CLOSEKEY LAST ", "", CLOSES);
	serve(steps, COUNT_OF(steps));
	connect_client();
	ck_assert_int_eq(mb_batch_commit(mb, batch, NULL), MB_OUTCOME_UNKNOWN);
	mb_batch_free(batch);
	finish();
}

START_TEST(pauses_double_up_to_their_limit_and_begin_anew)
{
	static const uint32_t longest[] = { 100, 200, 400, 500, 500 };
	struct backoff backoff = BACKOFF(100, 500);

	for (size_t round = 0; round < 2; round++) {
		ck_assert(!backoff_is_failing(&backoff));
		for (size_t i = 0; i < COUNT_OF(longest); i++) {
			uint32_t pause_ms = backoff_next(&backoff);

			ck_assert_uint_ge(pause_ms, longest[i] / 2);
			ck_assert_uint_le(pause_ms, longest[i]);
		}
		backoff_reset(&backoff);
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("client");
	TCase *all = tcase_create("all");

	tcase_add_test(all, a_refused_connection_reports_the_sentence);
	tcase_add_test(all, a_request_that_an_older_daemon_lacks_says_to_upgrade_it);
	tcase_add_test(all, a_bad_socket_path_is_explained);
	tcase_add_test(all, a_descriptor_cannot_reconnect_and_raises_no_signal);
	tcase_add_loop_test(all, a_commit_without_an_answer_has_an_unknown_outcome, 0,
			    COUNT_OF(unusable_replies));
	tcase_add_test(all, a_write_on_a_dead_connection_reconnects_with_its_settings);
	tcase_add_test(all, a_read_is_tried_once_more);
	tcase_add_test(all, a_handle_is_not_revived);
	tcase_add_loop_test(all, a_change_that_the_library_refuses_fails_its_handle, 0, 4);
	tcase_add_test(all, replies_that_do_not_fit_are_errors);
	tcase_add_test(all, a_reply_too_many_is_not_taken_for_the_next);
	tcase_add_test(all, a_silent_daemon_times_out);
	tcase_add_test(all, without_counters_nothing_is_cached);
	tcase_add_test(all, a_new_client_reads_in_one_round_trip);
	tcase_add_loop_test(all, a_new_client_learns_of_a_refusal_from_its_first_call, 0, 2);
	tcase_add_test(all, a_transfer_does_not_span_connections);
	tcase_add_test(all, a_large_batch_reads_while_it_writes);
	tcase_add_test(all, pauses_double_up_to_their_limit_and_begin_anew);
	suite_add_tcase(suite, all);
	return suite;
}
