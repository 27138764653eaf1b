/* thermostat PATH: shows a room's settings, and again whenever they change. */
#include <metabase.h>
#include <poll.h>
#include <stdio.h>

static void show(mb_client *mb, const char *room)
{
	mb_value label = { 0 }, degrees = { 0 };

	if (mb_get(mb, MB_ROOT, room, "RoomLabel", MB_DEFAULT, &label) == MB_OK &&
	    mb_get(mb, MB_ROOT, room, "RoomTemperature", MB_INHERIT | MB_DEFAULT, &degrees) ==
		    MB_OK)
		printf("%s: heating to %u degrees\n", label.string, degrees.dword);
	else
		fprintf(stderr, "thermostat: %s\n", mb_error(mb));
	fflush(stdout);
	mb_value_clear(&label);
	mb_value_clear(&degrees);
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
		fprintf(stderr, "thermostat: %s\n", mb_watch_error(watch));
	return has_changes;
}

int main(int argc, char **argv)
{
	mb_client *mb;
	mb_watch *watch;

	if (argc != 2) {
		fputs("usage: thermostat PATH\n", stderr);
		return 2;
	}
	/* Watch first and read second, so that no change can fall between the two. */
	if (mb_connect(NULL, &mb) != MB_OK ||
	    mb_watch_open(mb, MB_NOW, argv[1], 0, &watch) != MB_OK) {
		fprintf(stderr, "thermostat: %s\n", mb_error(mb));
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
