/* Finds the hosts of an older release, and names them. */
#include "daemon/share/reports.h"

#include <stdio.h>

void host_names_add(struct host_names *names, const char *host)
{
	size_t size = strlen(names->text);

	if (size + 2 * (size_t)SHARE_NAME_BYTES < sizeof(names->text))
		snprintf(names->text + size, sizeof(names->text) - size, "%s%s",
			 names->named++ ? ", " : "", host);
	names->count++;
}

const char *host_names_finish(struct host_names *names)
{
	size_t size = strlen(names->text);

	if (names->count > names->named)
		snprintf(names->text + size, sizeof(names->text) - size, " and %zu more",
			 names->count - names->named);
	return names->text;
}

bool reports_admit(struct span reports, const struct share *share, const struct keyring *keyring,
		   const char *own_host, enum record_kind kind, struct error *error)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	CLEANUP(buffer_deinit) struct buffer body = { 0 };
	struct host_names older = { 0 };
	struct host_report report;

	if (!share_keys_open(&keys, share, keyring, error))
		return false;
	for (struct span name, record;
	     bundle_next(&reports, &name) && bundle_next(&reports, &record);)
		if (!span_equal(name, span_of(own_host)) &&
		    host_report_open(&keys, record, &body, &report) &&
		    span_equal(name, span_of(report.host)) && !(report.kinds & UINT64_C(1) << kind))
			host_names_add(&older, report.host);
	return older.count == 0 ||
	       error_set(error, STATUS_INVALID_DATA,
			 "%s is unknown to the older release on %s; upgrade there, or stop mbshare "
			 "there and run `mbctl share forget %s HOST`",
			 record_kind_name(kind), host_names_finish(&older), share->name);
}
