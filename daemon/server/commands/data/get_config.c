/* GETCONFIG and GETSPELLINGS: gathers what is in force at a key, and opens or hides its secrets. */
#include "daemon/server/commands/data/get_config.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/model/schema/settings_json.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secret.h"
#include "daemon/model/tree/excerpt.h"
#include "daemon/server/commands/data/references.h"
#include "daemon/server/commands/data/value_walk.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/config_cache.h"
#include "protocol/scalars.h"

enum {
	MOST_BYTES_ON_LOOP = 64 * KIB
};

struct gathering {
	struct call *call;
	struct lineage lineage;
	struct setting_list settings;
	uint64_t bytes;
	struct resolver resolver;
	const char *lacking; /* the first name that is required and has no value */
	bool has_secret;
	struct key *excerpt; /* of the keys that have had a say */
	uint64_t excerpt_bytes;
};

static void gathering_deinit(struct gathering *gathering)
{
	setting_list_deinit(&gathering->settings);
	key_unref(gathering->excerpt);
}

/* A guessed size or duration that has no unit was a number in its file, but for one like 0644. */
static enum syntax printed_syntax(const struct call *call, const struct property *property,
				  const struct value *value)
{
	if (!property || syntax_data_type(property->syntax) != value->type)
		return data_type_syntax(value->type);
	if (property->is_guessed && !call_has(call, OPTION_TYPED) &&
	    syntax_has(property->syntax, TAKES_BOUNDS) && value->form == FORM_PLAIN &&
	    (value->data[0] != '0' || value->size == 1) &&
	    int_parse(value_data(value), &(int64_t){ 0 }))
		return SYNTAX_INT;
	return property->syntax;
}

/* Takes over the reference. `property` may be NULL. */
static struct setting *add(struct gathering *gathering, const struct property *property,
			   struct value *value)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };

	value_print_name(gathering->call->snapshot->schema, value, &name);
	gathering->bytes +=
		name.size + value->size + (value->is_spelled ? strlen(value_spelling(value)) : 0);

	struct setting *setting =
		setting_list_add(&gathering->settings, buffer_span(&name), property, value);

	setting->syntax = printed_syntax(gathering->call, property, value);
	return setting;
}

static const struct value *in_force(const struct gathering *gathering, uint32_t id)
{
	size_t origin = 0;

	return lineage_inherit(&gathering->lineage, id, &origin);
}

static void add_default(struct gathering *gathering, const struct property *property)
{
	struct value *value = property_default(property);

	if (!value)
		return;
	value->attributes &= (uint8_t)~ATTRIBUTE_SECURE; /* the schema shows it to everyone */
	add(gathering, property, value);
}

static void replace(struct setting *setting, struct value *value)
{
	value_unref(setting->value);
	setting->value = value;
}

static bool is_placeholder(const struct property *property, const struct value *value)
{
	return property->is_guessed && property->syntax == SYNTAX_JSON &&
	       (text_is(value_data(value), "null") || text_is(value_data(value), "{}"));
}

/* A null on the scope's own key has nothing to hide, and is printed as its file had it. */
static void gather_scoped(struct gathering *gathering, const struct key *scope)
{
	const struct lineage *lineage = &gathering->lineage;
	struct property property;
	size_t origin = 0;

	EACH_DEFINITION (definition, scope) {
		const struct value *value = lineage_inherit(lineage, definition->id, &origin);

		definition_unpack(definition, &property);
		if (property.is_required && !gathering->lacking &&
		    (value ? value_is_null(value) : !property.default_text))
			gathering->lacking = property.name;
		if (!value || !value->is_scoped) {
			add_default(gathering, &property);
		} else if (value->id == definition->id) {
			struct setting *setting = add(gathering, &property, value_ref(value));

			setting->depth = origin;
			setting->is_placeholder = is_placeholder(&property, value);
			if (value_is_null(value) && lineage->keys[origin] != scope)
				replace(setting, NULL);
		}
	}
}

/*
 * A key without a type is an application's, even before it is a scope, so what IIS's keys above it
 * hand down is not meant for it. A secret that Windows sealed can never be opened here.
 */
static bool is_setting(const struct gathering *gathering, const struct key_type *key_type,
		       const struct value *value)
{
	CLEANUP(schema_release) struct schema *iis = schema_builtin();
	const struct lineage *lineage = &gathering->lineage;
	size_t origin = 0;

	if (secret_is_from_windows(value))
		return false;
	lineage_inherit(lineage, value->id, &origin);
	return key_type || (lineage->complete && origin == lineage->count - 1) ||
	       !schema_property(iis, value->id);
}

/* Of the schema's hundreds of defaults, only those of the key's type have to do with the key. */
static void gather_global(struct gathering *gathering)
{
	const struct schema *schema = gathering->call->snapshot->schema;
	const struct value *value = in_force(gathering, ID_KEY_TYPE);
	const struct key_type *key_type = value ? schema_key_type(schema, value_data(value)) : NULL;
	struct value_walk walk;

	value_walk_init(&walk, schema, &gathering->lineage, true, 0);
	while ((value = value_walk_next(&walk)))
		if (is_setting(gathering, key_type, value))
			add(gathering, schema_property(schema, value->id), value_ref(value));
	for (size_t i = 0; key_type && i < key_type->id_count; i++)
		if (!in_force(gathering, key_type->ids[i]))
			add_default(gathering, schema_property(schema, key_type->ids[i]));
}

static bool gather(struct gathering *gathering)
{
	struct call *call = gathering->call;

	lineage_find(&gathering->lineage, call->target.root, call->target.path.data);
	if (!gathering->lineage.complete && !call_has(call, OPTION_PARTIAL_PATH))
		return refuse_missing_key(call, call->target.path.data);

	const struct key *scope = scope_of(&gathering->lineage, NULL);

	if (scope)
		gather_scoped(gathering, scope);
	else
		gather_global(gathering);
	return call_reply_fits(call, gathering->bytes);
}

bool config_gather(struct call *call, struct setting_list *settings)
{
	struct gathering gathering = { .call = call };
	bool is_whole = gather(&gathering);

	*settings = gathering.settings;
	return is_whole;
}

static bool refuse_incomplete(struct call *call)
{
	call->error.status = STATUS_DATA_NOT_FOUND;
	return error_prefix(&call->error, "%s is incomplete: ", call->target.path.data);
}

static void hide(struct setting *setting)
{
	replace(setting, value_new((struct value_header){ .type = TYPE_STRING },
				   span_of(SECRET_PLACEHOLDER)));
	setting->syntax = SYNTAX_STRING;
	setting->is_secret = setting->is_withheld = true;
}

/* Only the typed form can say that a secret is left out. The other is refused instead. */
static bool withholds(const struct call *call, bool lacks_right)
{
	return !call_has(call, OPTION_REVEAL) || (lacks_right && call_has(call, OPTION_TYPED));
}

static void depend_on(struct gathering *gathering, const char *path)
{
	gathering->excerpt_bytes +=
		excerpt_add(&gathering->excerpt, gathering->call->target.root, path);
}

static void depend_on_sources(struct gathering *gathering, struct span sources)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	for (enum source_kind kind; sources_next(&sources, &kind, &text);)
		if (kind == SOURCE_KEY)
			depend_on(gathering, text.data);
}

static bool put_result(struct gathering *gathering, struct setting *setting)
{
	CLEANUP(resolution_deinit) struct resolution resolution = { 0 };
	struct call *call = gathering->call;
	struct property property;

	scope_property(scope_of(&gathering->lineage, NULL), setting->value->id, &property);
	reference_resolve(&gathering->resolver, &gathering->lineage, setting->depth, setting->value,
			  &resolution);
	depend_on_sources(gathering, buffer_span(&resolution.sources));

	enum status status = resolution.failure ? resolution.failure->status : STATUS_OK;

	if (status == STATUS_DATA_NOT_FOUND && call_has(call, OPTION_INCOMPLETE)) {
		replace(setting, NULL);
	} else if ((status == STATUS_SEALED || value_is_secret(resolution.value)) &&
		   withholds(call, resolution.lacks_secrets)) {
		hide(setting);
	} else if (resolution.failure) {
		error_format(&call->error, status, "%.200s: %.700s", setting->name,
			     resolution.failure->text);
		return status == STATUS_DATA_NOT_FOUND
			       ? refuse_incomplete(call)
			       : error_prefix(&call->error, "%s: ", call->target.path.data);
	} else if (resolution.lacks_secrets) {
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "%s: %s: user %s may not see a secret that is in it",
				 call->target.path.data, setting->name, call->session->author.user);
	} else {
		replace(setting, value_ref(resolution.value));
		setting->syntax = printed_syntax(call, &property, setting->value);
		setting->is_secret = value_is_secret(setting->value);
		gathering->bytes += setting->value->size;
		gathering->has_secret |= value_is_secret(setting->value);
	}
	return call_reply_fits(call, gathering->bytes);
}

static bool make_plain(struct gathering *gathering, struct setting *setting)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct call *call = gathering->call;
	const struct value *value = setting->value;

	if (!value || value_is_null(value))
		return true;
	if (value->is_reference)
		return put_result(gathering, setting);

	bool is_secret = (value->attributes & ATTRIBUTE_SECURE) || value->form == FORM_SEALED;
	struct value *opened = NULL;
	struct property property;
	size_t origin = 0;

	if (!is_secret && value->form == FORM_PLAIN)
		return true;
	lineage_inherit(&gathering->lineage, value->id, &origin);
	lineage_path(&gathering->lineage, origin, &path);
	if (is_secret && withholds(call, !call_may(call, path.data, RIGHT_SECRETS))) {
		hide(setting);
		return true;
	}
	if (value->form == FORM_FORGOTTEN)
		error_format(&call->error, STATUS_VERSION_NOT_FOUND, FORGOTTEN_VALUE);
	else if (!is_secret)
		error_format(
			&call->error, STATUS_INVALID_DATA,
			"its text in the file is not a valid value; set it again, or unset it");
	else if (call_require(call, path.data, RIGHT_SECRETS))
		opened = secret_reveal(call->keyring, value, &call->error);
	if (!opened)
		return error_prefix(&call->error, "%s: %s: ", path.data, setting->name);
	replace(setting, opened);
	setting->is_secret = true;
	if (opened->is_scoped &&
	    scope_property(scope_of(&gathering->lineage, NULL), opened->id, &property))
		setting->syntax = printed_syntax(call, &property, opened);
	gathering->has_secret = true;
	return true;
}

static bool is_too_long_for_loop(const struct gathering *gathering)
{
	return gathering->call->state == CALL_RUNNING &&
	       (gathering->bytes > MOST_BYTES_ON_LOOP ||
		gathering->resolver.work > MOST_RESOLVING_ON_LOOP);
}

static bool give(struct call *call, struct span text, bool has_secret)
{
	call->out->secret |= has_secret;
	resp_bulk(call->out, text);
	return true;
}

static bool make_text(struct call *call, const struct config_question *question)
{
	CLEANUP(gathering_deinit)
	struct gathering gathering = { .call = call, .resolver = *question->resolver };
	CLEANUP(buffer_deinit) struct buffer json = { .secret = call_has(call, OPTION_REVEAL) };

	gathering.resolver.lists_sources = true;
	if (!gather(&gathering))
		return false;
	if (gathering.lacking && !call_has(call, OPTION_INCOMPLETE)) {
		error_format(&call->error, STATUS_DATA_NOT_FOUND, "%s: " LACKS_REQUIRED,
			     gathering.lacking);
		return refuse_incomplete(call);
	}
	for (size_t i = 0; i < gathering.settings.count; i++) {
		if (is_too_long_for_loop(&gathering))
			return call_offload(call, WORKER_QUERIES, run_get_config, NULL);
		if (!make_plain(&gathering, &gathering.settings.items[i]))
			return false;
	}
	if (!(call_has(call, OPTION_TYPED) ? setting_list_print_typed : setting_list_print_json)(
		    &gathering.settings, &json, &call->error))
		return error_prefix(&call->error, "%s: ", call->target.path.data);
	depend_on(&gathering, call->target.path.data);
	config_cache_keep(call->services->configs, question,
			  &(struct config_answer){ buffer_span(&json), gathering.has_secret,
						   gathering.excerpt, gathering.excerpt_bytes });
	return give(call, buffer_span(&json), gathering.has_secret);
}

bool run_get_config(struct call *call)
{
	struct resolver resolver = call_resolver(call);
	struct config_question question = { &resolver, call->access, call->target.path.data,
					    call->given };
	CLEANUP(value_release)
	struct value *kept = config_cache_find(call->services->configs, &question);

	return kept ? give(call, value_data(kept), value_is_secret(kept))
		    : make_text(call, &question);
}

/* A secret's spelling tells that it looks like a number, and may tell how many digits it has. */
static bool shows_spelling(const struct gathering *gathering, const struct setting *setting)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };

	if (!value_spelling(setting->value))
		return false;
	if (!value_is_secret(setting->value))
		return true;
	lineage_path(&gathering->lineage, setting->depth, &path);
	return call_may(gathering->call, path.data, RIGHT_SECRETS);
}

bool run_get_spellings(struct call *call)
{
	CLEANUP(gathering_deinit) struct gathering gathering = { .call = call };
	size_t start = call->out->size, count = 0;

	if (!gather(&gathering))
		return false;
	for (size_t i = 0; i < gathering.settings.count; i++) {
		const struct setting *setting = &gathering.settings.items[i];

		if (!shows_spelling(&gathering, setting))
			continue;
		resp_string(call->out, setting->name);
		resp_string(call->out, value_spelling(setting->value));
		count += 2;
	}
	resp_wrap_array(call->out, start, count);
	return true;
}
