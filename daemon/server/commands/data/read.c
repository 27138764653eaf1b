/* Reading the values of one key. */
#include "daemon/base/memory.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secret.h"
#include "daemon/server/commands/data/value_walk.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/commit/cache_counters.h"

#include "daemon/server/commands/data/references.h"
#include <inttypes.h>
#include <sodium.h>

#define PLACEHOLDER "<%INSERT_PATH%>"

/* The bounds of a prefetch. What it leaves out is fetched when it is read. */
enum {
	PREFETCH_MOST_IDS = 1024,
	PREFETCH_MOST_BYTES = 64 * KIB,
	PREFETCH_LARGEST_VALUE = 2 * KIB,
};

struct lookup {
	struct lineage lineage;
	struct named_property named;
	struct record record;
	struct value *made; /* what the record points to, if the tree does not hold it */
	struct buffer origin;
	uint64_t work; /* on references */
	size_t top;    /* the depth of the highest key that had a say in the value */
};

/* The lineage is large, and is filled in before it is used. */
static void lookup_init(struct lookup *lookup)
{
	lookup->record = (struct record){ 0 };
	lookup->made = NULL;
	lookup->top = 0;
	lookup->work = 0;
	lookup->origin = (struct buffer){ 0 };
}

static void lookup_deinit(struct lookup *lookup)
{
	value_release(&lookup->made);
	free(lookup->origin.data);
}

static void substitute(struct lookup *lookup, struct value *value)
{
	value_release(&lookup->made);
	lookup->record.value = lookup->made = value;
}

static bool has_key(struct call *call, const struct lineage *lineage)
{
	return lineage->complete ||
	       (call_has(call, OPTION_INHERIT) && call_has(call, OPTION_PARTIAL_PATH)) ||
	       refuse_missing_key(call, call->target.path.data);
}

static bool find_key(struct call *call, struct lineage *lineage)
{
	lineage_find(lineage, call->target.root, call->target.path.data);
	return has_key(call, lineage);
}

static bool insert_path(struct call *call, struct lookup *lookup)
{
	const struct value *value = lookup->record.value;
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
	substitute(lookup, value_new(value_header(value), buffer_span(&data)));
	return true;
}

/* `spell` is false where nobody will look at the origin of a value that is no secret. */
static const struct value *look_up(struct call *call, struct lookup *lookup, uint32_t id,
				   bool spell)
{
	const struct lineage *lineage = &lookup->lineage;
	size_t origin = lineage->count - 1;
	const struct value *value = call_has(call, OPTION_INHERIT)
					    ? lineage_inherit(lineage, id, &origin)
					    : key_property(lineage->keys[origin], id);

	lookup->top = value || !call_has(call, OPTION_INHERIT) ? origin : 0;
	lookup->record = (struct record){ .value = value, .path = call->target.path.data };
	if (value && (!lineage->complete || origin + 1 < lineage->count) &&
	    (spell || value_is_null(value) || value_is_secret(value))) {
		lineage_path(lineage, origin, &lookup->origin);
		lookup->record.path = lookup->origin.data;
		lookup->record.marks = MARK_INHERITED;
	}
	return value;
}

static bool resolve(struct call *call, struct lookup *lookup)
{
	if (!lookup->record.value || !lookup->record.value->is_reference)
		return true;

	struct resolver resolver = call_resolver(call);
	bool has_result =
		record_resolve(call, &resolver, &lookup->lineage, &lookup->record, &lookup->made);

	lookup->work += resolver.work;
	return has_result;
}

static bool open_secret(struct call *call, struct span name, struct lookup *lookup, bool must_open)
{
	const struct value *value = lookup->record.value;

	if (lookup->record.lacks_secrets)
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "%s: %.*s: user %s may not see a secret that is in it",
				 call->target.path.data, QUOTE(name), call->session->author.user);
	if (!lookup->record.reference && !call_require(call, lookup->record.path, RIGHT_SECRETS))
		return false;
	if (value->form == FORM_PLAIN || secret_is_from_windows(value))
		return true;

	struct value *opened = secret_reveal(call->keyring, value, &call->error);

	if (opened)
		substitute(lookup, opened);
	return opened || !must_open ||
	       error_prefix(&call->error, "%s: %.*s: ", lookup->record.path, QUOTE(name));
}

static bool read_value(struct call *call, struct span name, struct lookup *lookup, bool as_record)
{
	const struct named_property *named = &lookup->named;
	struct record *record = &lookup->record;

	lineage_find(&lookup->lineage, call->target.root, call->target.path.data);
	if (!argument_property(call, &lookup->lineage, name, &lookup->named) ||
	    !has_key(call, &lookup->lineage))
		return false;
	if (value_is_null(look_up(call, lookup, named->id, as_record)))
		return call_fail(call, STATUS_DATA_NOT_FOUND, "%s: %.*s is hidden by a null at %s",
				 call->target.path.data, QUOTE(name), record->path);
	if (!resolve(call, lookup))
		return false;
	if (!record->value) {
		if (call_has(call, OPTION_DEFAULT) && named->property)
			substitute(lookup, property_default(named->property));
		if (!record->value) {
			refuse_missing_value(call, name);
			return false;
		}
		record->marks = MARK_DEFAULT;
	} else if (record->value->form == FORM_FORGOTTEN) {
		return call_fail(call, STATUS_VERSION_NOT_FOUND, "%s: %.*s: " FORGOTTEN_VALUE,
				 record->path, QUOTE(name));
	} else if ((record->value->attributes & ATTRIBUTE_SECURE) &&
		   (!as_record || call_has(call, OPTION_REVEAL)) &&
		   !open_secret(call, name, lookup, !as_record)) {
		return false;
	}
	if (named->flag && record->value->form == FORM_PLAIN &&
	    data_type_is_number(record->value->type)) {
		uint32_t mask = named->flag->mask;

		record->flag = named->flag;
		substitute(lookup, value_new_dword(value_header(record->value),
						   (value_dword(record->value) & mask) == mask));
	}
	return insert_path(call, lookup);
}

static bool get(struct call *call, bool as_record)
{
	struct lookup lookup;

	lookup_init(&lookup);

	bool found = read_value(call, call->arguments[2], &lookup, as_record);

	if (found && as_record)
		render_record(call, lookup.record);
	else if (found)
		render_value(call, lookup.record.value);
	lookup_deinit(&lookup);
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

/* Writes a record or an error, and says whether a cache may keep it. */
static bool render_answer(struct call *call, struct lookup *lookup)
{
	if (read_value(call, call->arguments[1], lookup, true)) {
		render_record(call, lookup->record);
		/* Changed results are found for the keys that exist. */
		return !value_is_secret(lookup->record.value) &&
		       (!lookup->record.reference || lookup->lineage.complete);
	}
	resp_error(call->out, call->error.status, call->error.text);
	return call->error.status == STATUS_PATH_NOT_FOUND ||
	       (call->error.status == STATUS_DATA_NOT_FOUND && lookup->work == 0);
}

/*
 * A library of release 1.0.0 sends this again when the daemon is upgraded under it, and would fail
 * that read on an unknown command. The empty array tells it not to cache the answer.
 */
bool run_get_cached(struct call *call)
{
	CLEANUP(lookup_deinit) struct lookup lookup;

	lookup_init(&lookup);
	resp_array(call->out, 2);
	render_answer(call, &lookup);
	resp_array(call->out, 0);
	return true;
}

static bool may_prefetch(const struct call *call, const struct value *value)
{
	return value->form == FORM_PLAIN && !value->is_reference &&
	       !(value->attributes & ATTRIBUTE_SECURE) && value->size <= PREFETCH_LARGEST_VALUE &&
	       !(call_has(call, OPTION_INSERT_PATH) && (value->attributes & ATTRIBUTE_INSERT_PATH));
}

static void render_prefetched(struct call *call, const struct lineage *lineage)
{
	size_t start = call->out->size, parts = 0, room = call->limits->output_bytes / 4;
	struct value_walk walk;

	room = room < PREFETCH_MOST_BYTES ? room : PREFETCH_MOST_BYTES;
	value_walk_init(&walk, call->snapshot->schema, lineage, call_has(call, OPTION_INHERIT), 0);
	for (const struct value *value;
	     (value = value_walk_next(&walk)) && walk.passed <= PREFETCH_MOST_IDS;) {
		struct property scoped;
		const struct property *property =
			value_property(call->snapshot->schema, value, &scoped);
		size_t size = call->out->size;

		/* The library matches names in any case, and knows of no scope. */
		if (!property || !may_prefetch(call, value) ||
		    (value->is_scoped ? scope_has_twin(walk.definitions.scope, property->name)
				      : scope_definition_called(walk.definitions.scope,
								span_of(property->name)) != NULL))
			continue;
		resp_string(call->out, property->name);
		resp_number(call->out, value->id);
		resp_number(call->out, value->type);
		render_value(call, value);
		if (call->out->size - start > room) {
			buffer_truncate(call->out, size);
			break;
		}
		parts += 4;
	}
	resp_wrap_array(call->out, start, parts);
}

bool run_fetch(struct call *call)
{
	CLEANUP(lookup_deinit) struct lookup lookup;
	bool prefetch = call_has(call, OPTION_PREFETCH);

	lookup_init(&lookup);
	resp_array(call->out, prefetch ? 3 : 2);

	bool may_cache = render_answer(call, &lookup);

	if (prefetch && call_has(call, OPTION_INHERIT))
		lookup.top = 0;
	if (may_cache)
		cache_counters_render(call->services->counters, lookup.named.id,
				      call->target.path.data, lookup.top, call->out);
	else
		resp_array(call->out, 0);
	if (prefetch && may_cache && find_key(call, &lookup.lineage))
		render_prefetched(call, &lookup.lineage);
	else if (prefetch)
		resp_array(call->out, 0);
	return true;
}

static bool render_listed(struct call *call, struct lookup *lookup, const struct value *value)
{
	if (look_up(call, lookup, value->id, true) && resolve(call, lookup) &&
	    !insert_path(call, lookup))
		return false;
	render_record(call, lookup->record);
	return true;
}

bool run_get_all_data(struct call *call)
{
	CLEANUP(lookup_deinit) struct lookup lookup;
	size_t start = call->out->size, count = 0;
	struct value_filter filter;
	struct value_walk walk;

	lookup_init(&lookup);
	if (!option_filter(call, &filter) || !find_key(call, &lookup.lineage))
		return false;
	value_walk_init(&walk, call->snapshot->schema, &lookup.lineage,
			call_has(call, OPTION_INHERIT), 0);
	walk.gives_nulls = call_has(call, OPTION_NULLS);
	for (const struct value *value; call->out->size - start <= call->limits->output_bytes &&
					(value = value_walk_next(&walk));) {
		if (!filter_passes(&filter, value))
			continue;
		if (!render_listed(call, &lookup, value))
			return false;
		count++;
		if (lookup.work > MOST_RESOLVING_ON_LOOP && call->state == CALL_RUNNING) {
			buffer_truncate(call->out, start);
			return call_offload(call, WORKER_QUERIES, run_get_all_data, NULL);
		}
	}
	resp_wrap_array(call->out, start, count);
	return true;
}

bool run_enum_data(struct call *call)
{
	CLEANUP(lookup_deinit) struct lookup lookup;
	struct value_filter filter;
	uint64_t index = 0;

	lookup_init(&lookup);
	if (!argument_number(call, call->arguments[2], "the index", &index) ||
	    !option_filter(call, &filter) || !find_key(call, &lookup.lineage))
		return false;

	const struct value *value = value_at_index(call, &lookup.lineage, &filter, index);

	if (!value)
		return call_fail(call, STATUS_DATA_NOT_FOUND, "%s has no value at index %" PRIu64,
				 call->target.path.data, index);
	return render_listed(call, &lookup, value);
}

bool run_get_system_change_number(struct call *call)
{
	resp_number(call->out, call->snapshot->number);
	return true;
}

/* A secret result is sealed, or its hash would let a guess be tested. */
static struct value *as_read(struct call *call, struct resolver *resolver,
			     const struct lineage *lineage, const struct value *value)
{
	CLEANUP(value_release) struct value *made = NULL;
	struct record record = { .value = value };

	record_resolve(call, resolver, lineage, &record, &made);
	return value_is_secret(made)
		       ? secret_seal(call->keyring, value_header(made), value_data(made))
		       : value_ref(record.value);
}

/* A hash, cut to the 53 bits that every language's numbers can hold. */
bool run_get_data_set_number(struct call *call)
{
	CLEANUP(key_release) struct key *effective = key_new(span_of(""));
	struct resolver resolver = call_resolver(call);
	crypto_generichash_state state;
	struct lineage lineage;
	uint64_t hash[2];

	if (!find_key(call, &lineage))
		return false;
	lineage_gather(&lineage, effective);
	crypto_generichash_init(&state, NULL, 0, sizeof(hash));
	for (size_t i = 0; i < effective->value_count; i++) {
		CLEANUP(value_release)
		struct value *value = as_read(call, &resolver, &lineage, effective->values[i]);
		const uint32_t header[] = { value->id,	 value->user_type,  value->form,
					    value->type, value->attributes, value->size };

		crypto_generichash_update(&state, (const unsigned char *)header, sizeof(header));
		crypto_generichash_update(&state, (const unsigned char *)value->data, value->size);
		if (resolver.work > MOST_RESOLVING_ON_LOOP && call->state == CALL_RUNNING)
			return call_offload(call, WORKER_QUERIES, run_get_data_set_number, NULL);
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
