/* INFO: the counters as text, and again under Redis's names where those mean the same. */
#include "daemon/server/commands/steps.h"
#include "daemon/server/report.h"

#include <inttypes.h>
#include <sys/resource.h>
#include <unistd.h>

static const uint64_t seconds_a_day = 86400;

static void add_number(struct buffer *text, const char *name, uint64_t number)
{
	buffer_printf(text, "%s:%" PRIu64 "\r\n", name, number);
}

static void add_seconds(struct buffer *text, const char *name, struct timeval time)
{
	buffer_printf(text, "%s:%lld.%06ld\r\n", name, (long long)time.tv_sec, (long)time.tv_usec);
}

static void add_process(struct buffer *text)
{
	struct rusage usage;
	size_t resident = 0;

	buffer_append_string(text, "\r\n# Memory\r\n");
	if (uv_resident_set_memory(&resident) == 0)
		add_number(text, "used_memory_rss", resident);
	if (getrusage(RUSAGE_SELF, &usage) != 0)
		return;
	buffer_append_string(text, "\r\n# CPU\r\n");
	add_seconds(text, "used_cpu_sys", usage.ru_stime);
	add_seconds(text, "used_cpu_user", usage.ru_utime);
}

bool run_info(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct server_report report = server_report(call->server);

	buffer_printf(&text,
		      "# Server\r\nmetabased_version:" METABASE_VERSION "\r\nprocess_id:%d\r\n"
		      "uptime_in_seconds:%" PRIu64 "\r\nloading:0\r\nrole:master\r\n",
		      getpid(), report.uptime_seconds);
	add_number(&text, "change_number", call->snapshot->number);
	add_number(&text, "uptime_in_days", report.uptime_seconds / seconds_a_day);
	buffer_append_string(&text, "\r\n# Stats\r\n");
	for (size_t i = 0; i < GAUGE_COUNT; i++)
		add_number(&text, report.gauges[i].name, report.gauges[i].value);
	add_number(&text, "total_connections_received", report.connections);
	add_number(&text, "total_commands_processed", report.requests);
	add_number(&text, "rejected_connections", report.rejected_connections);
	buffer_append_string(&text, "\r\n# Clients\r\n");
	add_number(&text, "connected_clients", report.clients);
	add_number(&text, "blocked_clients", report.blocked_clients);
	add_process(&text);
	buffer_printf(&text, "\r\n# Keyspace\r\ndb0:keys=%" PRIu64 ",expires=0,avg_ttl=0\r\n",
		      report.keys);
	resp_bulk(call->out, buffer_span(&text));
	return true;
}
