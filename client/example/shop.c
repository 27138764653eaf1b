/* shop PATH: prints the settings in force at a key, and again whenever they change. */
#include <inttypes.h>
#include <metabase.h>
#include <poll.h>
#include <stdio.h>

static void show(mb_client *mb, const char *path)
{
	const unsigned flags = MB_INHERIT | MB_DEFAULT | MB_PARTIAL_PATH;
	mb_value host = { 0 };
	int64_t port, timeout_ns;
	uint64_t max_upload;
	bool debug;

	if (mb_get_int(mb, MB_ROOT, path, "port", flags, &port) == MB_OK &&
	    mb_get_bool(mb, MB_ROOT, path, "debug", flags, &debug) == MB_OK &&
	    mb_get_size(mb, MB_ROOT, path, "max_upload", flags, &max_upload) == MB_OK &&
	    mb_get_duration(mb, MB_ROOT, path, "db.timeout", flags, &timeout_ns) == MB_OK &&
	    mb_get(mb, MB_ROOT, path, "db.host", flags, &host) == MB_OK)
		printf("port %" PRId64 ", uploads to %" PRIu64 " bytes, %s within %" PRId64
		       " ms%s\n",
		       port, max_upload, host.string, timeout_ns / 1000000,
		       debug ? ", debugging" : "");
	else
		fprintf(stderr, "shop: %s\n", mb_error(mb));
	fflush(stdout);
	mb_value_clear(&host);
}

/* Says whether the settings should be read again. */
static int has_news(mb_client *mb, mb_watch *watch)
{
	mb_feed *feed;
	uint64_t now;
	mb_status status = mb_watch_read(watch, 0, &feed);
	int has_changes = feed != NULL;

	mb_free(feed);
	if (status == MB_CHANGES_LOST && mb_get_system_change_number(mb, &now) == MB_OK)
		return mb_watch_seek(watch, now) == MB_OK;
	if (status != MB_OK)
		fprintf(stderr, "shop: %s\n", mb_watch_error(watch));
	return has_changes;
}

int main(int argc, char **argv)
{
	mb_client *mb;
	mb_watch *watch;

	if (argc != 2) {
		fputs("usage: shop PATH\n", stderr);
		return 2;
	}
	/* Watch first and read second, so that no change can fall between the two. */
	if (mb_connect(NULL, &mb) != MB_OK ||
	    mb_watch_open(mb, MB_NOW, argv[1], 0, &watch) != MB_OK) {
		fprintf(stderr, "shop: %s\n", mb_error(mb));
		mb_disconnect(mb);
		return 1;
	}
	show(mb, argv[1]);

	/* A real program would have its other descriptors here too. */
	struct pollfd events[] = { { .fd = mb_watch_fd(watch), .events = POLLIN } };

	while (poll(events, 1, -1) > 0)
		if (has_news(mb, watch))
			show(mb, argv[1]);
	mb_watch_close(watch);
	mb_disconnect(mb);
	return 1;
}
