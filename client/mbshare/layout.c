/* Numbers in keys have a fixed width, so that keys sort as the numbers do. */
#include "client/mbshare/layout.h"

#include "protocol/text.h"

#include <stdio.h>

enum {
	SEQUENCE_DIGITS = 20
};

struct key key_named(const struct worker *worker, const char *format, ...)
{
	struct key key;
	va_list arguments;

	snprintf(key.text, sizeof(key.text), "%s/%s/", worker->settings->prefix, worker->share);
	key.size = strlen(key.text);
	va_start(arguments, format);
	vsnprintf(key.text + key.size, sizeof(key.text) - key.size, format, arguments);
	va_end(arguments);
	key.size = strlen(key.text);
	return key;
}

struct key log_key(const struct worker *worker, uint64_t sequence)
{
	return key_named(worker, "log/%0*" PRIu64, SEQUENCE_DIGITS, sequence);
}

struct key key_after(struct key folder)
{
	folder.text[folder.size - 1]++;
	return folder;
}

bool log_sequence(struct span key, uint64_t *sequence)
{
	return key.size > SEQUENCE_DIGITS &&
	       text_to_number(
		       (struct span){ key.data + key.size - SEQUENCE_DIGITS, SEQUENCE_DIGITS },
		       sequence);
}

struct etcd_operation get_one(const struct key *key)
{
	return (struct etcd_operation){ .verb = ETCD_GET, .key = key_span(key) };
}

struct etcd_operation get_range(const struct key *first, const struct key *end, uint32_t limit)
{
	return (struct etcd_operation){
		.verb = ETCD_GET, .key = key_span(first), .end = key_span(end), .limit = limit
	};
}

struct etcd_operation put_one(const struct key *key, struct span value)
{
	return (struct etcd_operation){ .verb = ETCD_PUT, .key = key_span(key), .value = value };
}

struct etcd_operation delete_range(const struct key *first, const struct key *end)
{
	return (struct etcd_operation){ .verb = ETCD_DELETE,
					.key = key_span(first),
					.end = end ? key_span(end) : (struct span){ 0 } };
}

struct span only_value(const struct etcd_range *range)
{
	return range->count > 0 ? range->pairs[0].value : span_of("");
}
