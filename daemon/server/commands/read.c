/* Reading the values of one key. */
#include "daemon/base/memory.h"
#include "daemon/server/cache_counters.h"
#include "daemon/server/commands/reveal.h"
#include "daemon/server/commands/steps.h"

#include <inttypes.h>
#include <sodium.h>

#define PLACEHOLDER "<%INSERT_PATH%>"

struct reading {
	struct lineage lineage;
	struct named_property named;
	struct record record;
	struct value *made; /* what the record points to, if the tree does not hold it */
	struct buffer origin;
};

/* The lineage is large, and is filled in before it is used. */
static void reading_init(struct reading *reading)
{
	reading->record = (struct record){ 0 };
	reading->made = NULL;
	reading->origin = (struct buffer){ 0 };
}

static void reading_deinit(struct reading *reading)
{
	value_release(&reading->made);
	free(reading->origin.data);
}

static void substitute(struct reading *reading, struct value *value)
{
	value_release(&reading->made);
	reading->record.value = reading->made = value;
}

static bool find_key(struct call *call, struct lineage *lineage)
{
	lineage_find(lineage, call->target.root, call->target.path.data);
	return lineage->complete ||
	       (call_has(call, OPTION_INHERIT) && call_has(call, OPTION_PARTIAL_PATH)) ||
	       refuse_missing_key(call, call->target.path.data);
}

static bool insert_path(struct call *call, struct reading *reading)
{
	const struct value *value = reading->record.value;
	CLEANUP(buffer_deinit)
	struct buffer data = { .secret = value->attributes & ATTRIBUTE_SECURE };
	struct span rest = value_data(value);

	if (!call_has(call, OPTION_INSERT_PATH) || !(value->attributes & ATTRIBUTE_INSERT_PATH) ||
	    value->form != FORM_PLAIN || data_type_is_number(value->type) ||
	    data_type_is_bytes(value->type))
		return true;

	const char *path = target_relative(&call->target, call->target.path.data);

	for (const char *found;
	     (found = memmem(rest.data, rest.size, PLACEHOLDER, strlen(PLACEHOLDER)));) {
		buffer_append(&data, rest.data, (size_t)(found - rest.data));
		buffer_append_string(&data, *path ? path : "/");
		rest.size -= (size_t)(found - rest.data) + strlen(PLACEHOLDER);
		rest.data = found + strlen(PLACEHOLDER);
		if (data.size > call->limits->output_bytes / 16)
			return call_fail(call, STATUS_LIMIT_EXCEEDED,
					 "with the path inserted, the value would outgrow "
					 "limits.output_bytes");
	}
	buffer_append(&data, rest.data, rest.size);
	substitute(reading, value_new(value_header(value), buffer_span(&data)));
	return true;
}

/* `spell` is false where nobody will look at the origin of a value that is no secret. */
static const struct value *look_up(struct call *call, struct reading *reading, uint32_t id,
				   bool spell)
{
	const struct lineage *lineage = &reading->lineage;
	size_t origin = lineage->count - 1;
	const struct value *value = call_has(call, OPTION_INHERIT)
					    ? lineage_inherit(lineage, id, &origin)
					    : key_property(lineage->keys[origin], id);

	reading->record = (struct record){ .value = value, .path = call->target.path.data };
	if (value && (!lineage->complete || origin + 1 < lineage->count) &&
	    (spell || (value->attributes & ATTRIBUTE_SECURE))) {
		lineage_path(lineage, origin, &reading->origin);
		reading->record.path = reading->origin.data;
		reading->record.marks = MARK_INHERITED;
	}
	return value;
}

static bool open_secret(struct call *call, struct span name, struct reading *reading,
			bool must_open)
{
	const struct value *value = reading->record.value;

	if (!call_require(call, reading->record.path, RIGHT_SECRETS))
		return false;
	if (value->form == FORM_PLAIN || secret_is_from_windows(value))
		return true;

	struct value *opened = secret_reveal(call->keyring, value, &call->error);

	if (opened)
		substitute(reading, opened);
	return opened || !must_open ||
	       error_prefix(&call->error, "%s: %.*s: ", reading->record.path, QUOTE(name));
}

static bool read_value(struct call *call, struct span name, struct reading *reading, bool as_record)
{
	const struct named_property *named = &reading->named;
	struct record *record = &reading->record;

	if (!find_key(call, &reading->lineage))
		return false;
	if (!look_up(call, reading, named->id, as_record)) {
		if (call_has(call, OPTION_DEFAULT) && named->property)
			substitute(reading, property_default(named->property));
		if (!record->value)
			return refuse_missing_value(call, name);
		record->marks = MARK_DEFAULT;
	} else if ((record->value->attributes & ATTRIBUTE_SECURE) &&
		   (!as_record || call_has(call, OPTION_REVEAL)) &&
		   !open_secret(call, name, reading, !as_record)) {
		return false;
	}
	if (named->flag && record->value->form == FORM_PLAIN &&
	    data_type_is_number(record->value->type)) {
		uint32_t mask = named->flag->mask;

		record->flag = named->flag;
		substitute(reading, value_new_dword(value_header(record->value),
						    (value_dword(record->value) & mask) == mask));
	}
	return insert_path(call, reading);
}

static bool get(struct call *call, bool as_record)
{
	struct reading reading;

	reading_init(&reading);

	bool found = argument_property(call, call->arguments[2], &reading.named) &&
		     read_value(call, call->arguments[2], &reading, as_record);

	if (found && as_record)
		render_record(call, reading.record);
	else if (found)
		render_value(call, reading.record.value);
	reading_deinit(&reading);
	return found;
}

bool run_get_data(struct call *call)
{
	return get(call, false);
}

bool run_get_record(struct call *call)
{
	return get(call, true);
}

bool run_get_cached(struct call *call)
{
	struct reading reading;

	reading_init(&reading);

	bool found = argument_property(call, call->arguments[1], &reading.named) &&
		     read_value(call, call->arguments[1], &reading, true);
	bool lasts = found ? !(reading.record.value->attributes & ATTRIBUTE_SECURE)
			   : call->error.status == STATUS_PATH_NOT_FOUND ||
				     call->error.status == STATUS_DATA_NOT_FOUND;

	resp_array(call->out, 2);
	if (found)
		render_record(call, reading.record);
	else
		resp_error(call->out, call->error.status, call->error.text);
	if (lasts)
		cache_counters_render(call->counters, reading.named.id, call->target.path.data,
				      call->out);
	else
		resp_array(call->out, 0);
	reading_deinit(&reading);
	return true;
}

static struct key *values_in_view(const struct call *call, const struct lineage *lineage)
{
	if (!call_has(call, OPTION_INHERIT))
		return key_ref(lineage->keys[lineage->count - 1]);

	struct key *effective = key_new(span_of(""));

	lineage_gather(lineage, effective);
	return effective;
}

/* Renders the matching records from `first` on, `most` at most, and counts them. */
static bool render_records(struct call *call, struct reading *reading, size_t first, size_t most,
			   size_t *count)
{
	struct value_filter filter;

	if (!option_filter(call, &filter) || !find_key(call, &reading->lineage))
		return false;

	CLEANUP(key_release) struct key *key = values_in_view(call, &reading->lineage);
	size_t full = call->out->size + call->limits->output_bytes;

	for (size_t i = 0, matches = 0;
	     i < key->value_count && *count < most && call->out->size <= full; i++) {
		if (!filter_passes(&filter, key->values[i]) || matches++ < first ||
		    !look_up(call, reading, key->values[i]->id, true))
			continue;
		if (!insert_path(call, reading))
			return false;
		render_record(call, reading->record);
		++*count;
	}
	return true;
}

static bool list_records(struct call *call, size_t first, size_t most, size_t *count)
{
	struct reading reading;

	reading_init(&reading);

	bool listed = render_records(call, &reading, first, most, count);

	reading_deinit(&reading);
	return listed;
}

bool run_get_all_data(struct call *call)
{
	size_t start = call->out->size, count = 0;

	if (!list_records(call, 0, SIZE_MAX, &count))
		return false;
	resp_wrap_array(call->out, start, count);
	return true;
}

bool run_enum_data(struct call *call)
{
	uint64_t index = 0;
	size_t count = 0;

	return argument_number(call, call->arguments[2], "the index", &index) &&
	       list_records(call, index, 1, &count) &&
	       (count == 1 ||
		call_fail(call, STATUS_DATA_NOT_FOUND, "%s has no value at index %" PRIu64,
			  call->target.path.data, index));
}

bool run_get_system_change_number(struct call *call)
{
	resp_number(call->out, call->snapshot->number);
	return true;
}

/* A hash, cut to the 53 bits that every language's numbers can hold. */
bool run_get_data_set_number(struct call *call)
{
	CLEANUP(key_release) struct key *effective = key_new(span_of(""));
	crypto_generichash_state state;
	struct lineage lineage;
	uint64_t hash[2];

	if (!find_key(call, &lineage))
		return false;
	lineage_gather(&lineage, effective);
	crypto_generichash_init(&state, NULL, 0, sizeof(hash));
	for (size_t i = 0; i < effective->value_count; i++) {
		const struct value *value = effective->values[i];
		const uint32_t header[] = { value->id,	 value->user_type,  value->form,
					    value->type, value->attributes, value->size };

		crypto_generichash_update(&state, (const unsigned char *)header, sizeof(header));
		crypto_generichash_update(&state, (const unsigned char *)value->data, value->size);
	}
	crypto_generichash_final(&state, (unsigned char *)hash, sizeof(hash));
	resp_number(call->out, hash[0] >> 11);
	return true;
}

bool run_get_last_change_time(struct call *call)
{
	const struct key *key = target_key(call, &call->target);

	if (key)
		resp_number(call->out, key->time);
	return key != NULL;
}
