/* The functions for guards and consumers. `mb` writes, and a second client guards. */
#include "tests/system/programs/driver.h"

#include <poll.h>
#include <pthread.h>

/* Refuses more than 500 connections, and answers two proposals. */
static void *decide(void *guard)
{
	for (int i = 0; i < 2; i++) {
		mb_proposal *proposal;
		mb_value value;

		OK(mb_next_proposal(guard, MB_NOW, 0, 60000, &proposal));
		REQUIRE(proposal && !proposal->is_dry_run);
		OK(mb_get(guard, proposal->handle, "", "MaxConnections", MB_INHERIT, &value));
		OK(value.dword > 500 ? mb_refuse(guard, proposal->handle, "too many")
				     : mb_approve(guard, proposal->handle));
		GIVES(MB_INVALID_HANDLE, mb_approve(guard, proposal->handle));
		mb_free(proposal);
	}
	return NULL;
}

static void guarding(void)
{
	mb_client *guard;
	pthread_t thread;

	OK(mb_connect(NULL, &guard));
	OK(mb_guard(guard, SHOP, 60000));
	REQUIRE(pthread_create(&thread, NULL, decide, guard) == 0);
	GIVES(MB_REFUSED, mb_put(mb, SHOP, "MaxConnections", mb_dword(501)));
	REQUIRE(strstr(mb_error(mb), "too many") != NULL);
	OK(mb_put(mb, SHOP, "MaxConnections", mb_dword(500)));
	pthread_join(thread, NULL);
	REQUIRE(read_dword(SHOP, "MaxConnections") == 500);
	OK(mb_pass_guards(mb, 1));
	OK(mb_put(mb, SHOP, "MaxConnections", mb_dword(502)));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 502);
	mb_disconnect(guard);
}

static void requiring(void)
{
	mb_client *guard;

	OK(mb_connect(NULL, &guard));
	OK(mb_guard_with(guard, SHOP, 1000, "keeper", NULL, MB_NODE_ONLY));
	mb_disconnect(guard);
	GIVES(MB_REFUSED, mb_put(mb, SHOP, "MaxConnections", mb_dword(7)));
	OK(mb_put(mb, SHOP "/ROOT", "MaxConnections", mb_dword(7)));
	OK(mb_forget_guard(mb, "keeper"));
	OK(mb_put(mb, SHOP, "MaxConnections", mb_dword(7)));
	GIVES(MB_DATA_NOT_FOUND, mb_forget_guard(mb, "keeper"));
}

static size_t count_attention(void)
{
	mb_reply *status;

	OK(mb_command(mb, 1, (const char *[]){ "STATUS" }, NULL, &status));

	size_t count = mb_reply_size(mb_reply_find(status, "attention"));

	mb_free(status);
	return count;
}

static void reporting(void)
{
	OK(mb_report(mb, SHOP, "shop.conf", "the disk is full"));
	REQUIRE(count_attention() == 1);
	OK(mb_report(mb, SHOP, "shop.conf", NULL));
	REQUIRE(count_attention() == 0);
}

static void following(void)
{
	mb_client *consumer;
	mb_settings *first, *second, *none;

	OK(mb_connect(NULL, &consumer));
	GIVES(MB_INVALID_ARGUMENT, mb_next_settings(consumer, 0, &none));
	OK(mb_follow(consumer, SHOP "/later", "shop", NULL, MB_REVEAL));
	GIVES(MB_PATH_NOT_FOUND, mb_next_settings(consumer, 0, &none));
	OK(mb_next_settings(consumer, 1, &none));
	REQUIRE(!none && count_attention() == 1);

	OK(mb_follow(consumer, SHOP, "shop", NULL, MB_REVEAL));
	OK(mb_next_settings(consumer, 0, &first));
	OK(mb_report_settings(consumer, NULL, MB_HEALTH_WELL, NULL));
	REQUIRE(first && count_attention() == 0);

	struct pollfd news = { mb_follow_fd(consumer), POLLIN, 0 };

	OK(mb_ping(consumer));
	REQUIRE(mb_follow_fd(consumer) == news.fd && poll(&news, 1, 0) == 0);
	OK(mb_put(mb, SHOP, "MaxConnections", mb_dword(4711)));
	REQUIRE(poll(&news, 1, 60000) == 1);
	OK(mb_next_settings(consumer, 0, &second));
	REQUIRE(second && strstr(second->json, "4711") && second->first == second->number);

	GIVES(MB_INVALID_ARGUMENT, mb_report_settings(consumer, NULL, MB_HEALTH_FAILED, NULL));
	OK(mb_report_settings(consumer, second->version, MB_HEALTH_FAILED, "too many"));
	OK(mb_next_settings(consumer, 0, &none));
	REQUIRE(!none && count_attention() == 1);
	mb_free(first);
	mb_free(second);
	mb_disconnect(consumer);
}

/* Prints the settings each time that it is given some, for ever. */
static void printing(void)
{
	OK(mb_follow(mb, "/apps/shop/prod", "shop", NULL, 0));
	for (;;) {
		mb_settings *settings;

		OK(mb_next_settings(mb, MB_FOREVER, &settings));
		puts(settings->json);
		fflush(stdout);
		mb_report_settings(mb, NULL, MB_HEALTH_WELL, NULL);
		mb_free(settings);
	}
}

int main(int argc, char **argv)
{
	return RUN_SCENARIO(SCENARIO(guarding), SCENARIO(requiring), SCENARIO(reporting),
			    SCENARIO(following), SCENARIO(printing));
}
