/* The library's promises about restarts, fork, threads and the cache. */
#include "tests/system/programs/driver.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

static void restart(void)
{
	mb_handle site = open_key(SHOP, MB_WRITE);
	mb_value value;
	mb_feed *log;

	OK(mb_annotate(mb, "kept"));
	OK(mb_set(mb, site, "", "MaxConnections", mb_dword(1)));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 100);
	ask_test_to("crash_and_restart");
	OK(mb_put(mb, BLOG, "MaxConnections", mb_dword(2)));
	GIVES(MB_INVALID_HANDLE, mb_close_key(mb, site));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 100);
	ask_test_to("stop");
	GIVES(MB_NO_DAEMON, mb_get(mb, MB_ROOT, SHOP, "MaxConnections", MB_INHERIT, &value));
	GIVES(MB_NO_DAEMON, mb_put(mb, BLOG, "MaxConnections", mb_dword(3)));
	ask_test_to("start");
	OK(mb_log(mb, BLOG, MB_NOW, 1, 0, &log));
	SAME(log->transactions->message, "kept");
	REQUIRE(log->transactions->changes->new_record->value.dword == 2);
	mb_free(log);
}

static void check_feed(mb_feed *feed, uint32_t value)
{
	REQUIRE(feed->count == 1 && feed->transactions->changes->new_record->value.dword == value);
	mb_free(feed);
}

/* As an event loop would. Gives the number of notices of a shutdown. */
static int await_value(mb_watch *watch, int fd, uint32_t value)
{
	mb_feed *feed = NULL;
	int notices = 0;

	while (!feed) {
		REQUIRE(poll(&(struct pollfd){ fd, POLLIN, 0 }, 1, 20000) == 1);

		mb_status status = mb_watch_read(watch, 0, &feed);

		REQUIRE(status == MB_OK || (status == MB_SHUTTING_DOWN && *mb_watch_error(watch)));
		notices += status == MB_SHUTTING_DOWN;
	}
	check_feed(feed, value);
	return notices;
}

static void watching(void)
{
	mb_watch *watch;
	mb_feed *feed;

	OK(mb_watch_open(mb, MB_NOW, SHOP, 0, &watch));

	int fd = mb_watch_fd(watch);

	OK(mb_watch_read(watch, 1, &feed));
	REQUIRE(!feed && poll(&(struct pollfd){ fd, POLLIN, 0 }, 1, 0) == 0);
	ask_test_to("restart");
	OK(mb_put(mb, SERVICE, "ConnectionTimeout", mb_dword(1)));
	REQUIRE(await_value(watch, fd, 1) == 1);
	ask_test_to("crash_and_restart");

	uint64_t before = change_number();

	OK(mb_put(mb, SERVICE, "ConnectionTimeout", mb_dword(2)));
	REQUIRE(await_value(watch, fd, 2) == 0);
	OK(mb_watch_seek(watch, before));
	OK(mb_watch_read(watch, MB_FOREVER, &feed));
	check_feed(feed, 2);
	mb_watch_close(watch);
}

/* The test restarts the daemon and writes 7 while this waits. */
static void waiting(void)
{
	mb_feed *feed;

	OK(mb_changes(mb, MB_NOW, SHOP, 0, MB_FOREVER, &feed));
	check_feed(feed, 7);
}

static void await_child(pid_t child)
{
	int status;

	REQUIRE(waitpid(child, &status, 0) == child && status == 0);
}

static void forking(void)
{
	mb_handle site = open_key(SHOP, MB_WRITE);
	mb_watch *watch;

	OK(mb_watch_open(mb, MB_NOW, SHOP, 0, &watch));
	OK(mb_set(mb, site, "", "MaxConnections", mb_dword(1)));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 100);
	for (uint32_t round = 0; round < 2; round++) {
		pid_t child = round == 0 ? fork() : _Fork();

		if (child == 0) {
			GIVES(MB_INVALID_HANDLE, mb_close_key(mb, site));
			GIVES(MB_MISUSE, mb_watch_read(watch, 0, NULL));
			OK(mb_put(mb, BLOG, "MaxConnections", mb_dword(round)));
			mb_watch_close(watch);
			mb_disconnect(mb);
			_exit(0);
		}
		await_child(child);
		REQUIRE(read_dword(BLOG, "MaxConnections") == round);
	}
	OK(mb_close_key(mb, site));
	await_value(watch, mb_watch_fd(watch), 1);
	mb_watch_close(watch);
}

static void *wait_for_a_change(void *since)
{
	OK(mb_changes(mb, *(uint64_t *)since, BLOG, 0, MB_FOREVER, NULL));
	return NULL;
}

static void *clear_value(void *value)
{
	mb_value_clear(value);
	return NULL;
}

static void threads(void)
{
	mb_handle site = open_key(SHOP, MB_WRITE);
	uint64_t since = change_number();
	pthread_t thread;
	mb_client *other;
	mb_value value;

	OK(mb_connect(NULL, &other));
	pthread_create(&thread, NULL, wait_for_a_change, &since);
	ask_test_to("await_watcher");
	GIVES(MB_MISUSE, mb_get(mb, MB_ROOT, SHOP, "KeyType", 0, &value));
	GIVES(MB_MISUSE, mb_set(mb, site, "", "MaxConnections", mb_dword(1)));
	OK(mb_put(other, BLOG, "MaxConnections", mb_dword(1)));
	pthread_join(thread, NULL);
	GIVES(MB_MISUSE, mb_close_key(mb, site));

	OK(mb_get(other, MB_ROOT, SHOP, "ServerComment", 0, &value));
	pthread_create(&thread, NULL, clear_value, &value);
	mb_disconnect(other);
	pthread_join(thread, NULL);
}

static void from_descriptor(void)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", getenv("METABASE_SOCKET"));
	REQUIRE(fd >= 0 && connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0);
	mb_disconnect(mb);
	OK(mb_connect_fd(fd, &mb));
	REQUIRE(reads_string(SHOP, "ServerComment", "Shop"));
}

static void read_each_kind(void)
{
	mb_value value;

	REQUIRE(read_dword(SHOP "/ROOT", "ConnectionTimeout") == 120);
	REQUIRE(reads_string(SHOP, "ServerComment", "Shop"));
	GIVES(MB_DATA_NOT_FOUND, mb_get(mb, MB_ROOT, BLOG, "MaxConnections", 0, &value));
	GIVES(MB_PATH_NOT_FOUND, mb_get(mb, MB_ROOT, SERVICE "/9", "KeyType", 0, &value));
	REQUIRE(strstr(mb_error(mb), "/9") != NULL);
}

/* The kernel kills the process at any system call but the last. */
static void no_system_call(void)
{
	struct sock_filter rules[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
	};
	struct sock_fprog filter = { sizeof(rules) / sizeof(rules[0]), rules };

	read_each_kind();
	OK(mb_put(mb, BLOG, "ServerSize", mb_dword(2)));
	REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
	REQUIRE(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
	read_each_kind();
	syscall(SYS_exit_group, 0);
}

static uint64_t requests_served(void)
{
	mb_reply *status;

	OK(mb_command(mb, 1, (const char *[]){ "STATUS" }, NULL, &status));

	uint64_t count =
		mb_reply_number(mb_reply_find(mb_reply_find(status, "counters"), "requests"));

	mb_free(status);
	return count;
}

/* Reads 100 different paths twice, and counts the requests of the second round. */
static uint64_t misses(const char *property)
{
	uint64_t before = 0;

	for (unsigned i = 0; i < 200; i++) {
		char path[32];
		mb_value value;

		if (i == 100)
			before = requests_served();
		snprintf(path, sizeof(path), SHOP "/%u", i % 100);
		OK(mb_get(mb, MB_ROOT, path, property, MB_INHERIT | MB_PARTIAL_PATH, &value));
		mb_value_clear(&value);
	}
	return requests_served() - before - 1;
}

static void what_is_cached(void)
{
	OK(mb_put(mb, SHOP, "AnonymousUserPass", mb_string("hush")));
	REQUIRE(misses("ConnectionTimeout") == 0);
	REQUIRE(misses("AnonymousUserPass") == 100);
	OK(mb_set_cache_size(mb, 8192));
	REQUIRE(misses("ConnectionTimeout") > 50);
	OK(mb_set_cache_size(mb, 0));
	REQUIRE(misses("ConnectionTimeout") == 100);
}

static void writes_elsewhere_leave_the_cache(void)
{
	REQUIRE(read_dword(SHOP "/ROOT", "ConnectionTimeout") == 120);
	OK(mb_put(mb, BLOG, "ConnectionTimeout", mb_dword(1)));
	OK(mb_put(mb, SHOP, "MaxConnections", mb_dword(1)));

	uint64_t before = requests_served();

	REQUIRE(read_dword(SHOP "/ROOT", "ConnectionTimeout") == 120);
	REQUIRE(requests_served() == before + 1);
	OK(mb_put(mb, "/lm/w3svc/1", "ConnectionTimeout", mb_dword(2)));
	REQUIRE(read_dword(SHOP "/ROOT", "ConnectionTimeout") == 2);
}

static void prefetching(void)
{
	OK(mb_put(mb, SHOP, "AnonymousUserPass", mb_string("hush")));
	REQUIRE(reads_string(SHOP, "KeyType", "IIsWebServer"));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 100);

	uint64_t before = requests_served();

	REQUIRE(reads_string(SHOP, "servercomment", "Shop"));
	REQUIRE(read_dword(SHOP, "ConnectionTimeout") == 120);
	REQUIRE(requests_served() == before + 1);
	REQUIRE(reads_string(SHOP, "AnonymousUserPass", "hush"));
	REQUIRE(requests_served() == before + 3);
}

static void starting(void)
{
	mb_client *counter = mb, *fresh;
	uint64_t before = requests_served();

	OK(mb_client_new(NULL, &fresh));
	REQUIRE(requests_served() == before + 1);
	mb = fresh;
	REQUIRE(reads_string(SHOP, "KeyType", "IIsWebServer"));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 100);
	REQUIRE(read_dword(SHOP, "ConnectionTimeout") == 120);
	REQUIRE(requests_served() == before + 5); /* with HELLO, COUNTERS and FETCH */
	OK(mb_put(counter, SHOP, "ServerComment", mb_string("New")));
	REQUIRE(reads_string(SHOP, "ServerComment", "New"));
	mb_disconnect(counter);
}

/* Each thread has a key, and a failure, of its own. */
static void *use_shared_client(void *path)
{
	char missing[64];
	mb_value value;

	snprintf(missing, sizeof(missing), "%s/none", (char *)path);
	for (uint32_t i = 0; i < 200; i++) {
		OK(mb_put(mb, path, "MaxConnections", mb_dword(i)));
		GIVES(MB_PATH_NOT_FOUND, mb_get(mb, MB_ROOT, missing, "KeyType", 0, &value));
		REQUIRE(strstr(mb_error(mb), missing) != NULL);
		for (int j = 0; j < 20; j++) {
			REQUIRE(read_dword(path, "MaxConnections") == i);
			REQUIRE(read_dword(path, "ConnectionTimeout") == 120);
			REQUIRE(reads_string(SHOP, "ServerComment", "Shop"));
		}
		if (i % 50 == 0)
			OK(mb_set_cache_size(mb, i % 100 ? 2048 : 1 << 20));
	}
	return NULL;
}

static void sharing(void)
{
	char paths[][32] = { SHOP, BLOG, SHOP "/ROOT", BLOG "/ROOT" };
	pthread_t users[4];

	OK(mb_share(mb));
	OK(mb_share(mb));
	for (int round = 0; round < 2; round++) {
		for (size_t i = 0; i < 4; i++)
			pthread_create(&users[i], NULL, use_shared_client, paths[i]);
		for (size_t i = 0; i < 4; i++)
			pthread_join(users[i], NULL);
		ask_test_to("crash_and_restart");
	}
}

static void sharing_with_a_thread_that_waits(void)
{
	uint64_t since = change_number();
	pthread_t thread;
	mb_client *other;
	mb_value value;

	OK(mb_connect(NULL, &other));
	OK(mb_share(mb));
	REQUIRE(reads_string(SHOP, "ServerComment", "Shop"));
	pthread_create(&thread, NULL, wait_for_a_change, &since);
	ask_test_to("await_watcher");
	REQUIRE(reads_string(SHOP, "ServerComment", "Shop"));

	pid_t child = fork();

	if (child == 0) {
		GIVES(MB_MISUSE, mb_get(mb, MB_ROOT, SHOP, "ServerComment", MB_INHERIT, &value));
		mb_disconnect(mb);
		execlp("true", "true", NULL); /* an exit would have the lost thread reported */
		_exit(1);
	}
	await_child(child);
	OK(mb_put(other, BLOG, "MaxConnections", mb_dword(1)));
	pthread_join(thread, NULL);
	mb_disconnect(other);
}

int main(int argc, char **argv)
{
	return RUN_SCENARIO(SCENARIO(restart), SCENARIO(watching), SCENARIO(waiting),
			    SCENARIO(forking), SCENARIO(threads), SCENARIO(from_descriptor),
			    SCENARIO(no_system_call), SCENARIO(what_is_cached),
			    SCENARIO(writes_elsewhere_leave_the_cache), SCENARIO(prefetching),
			    SCENARIO(starting), SCENARIO(sharing),
			    SCENARIO(sharing_with_a_thread_that_waits));
}
