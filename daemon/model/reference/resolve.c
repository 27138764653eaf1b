/*
 * A result is worked out depth first, with nothing remembered. Three limits keep that short: the
 * depth, the number of look-ups, and the size, which is checked as the text grows. So a chain that
 * doubles at each step ends early, even if all of its parts are empty.
 *
 * The right to read a key is checked before anything is looked up there.
 */
#include "daemon/model/reference/resolve.h"

#include "daemon/base/memory.h"
#include "daemon/model/reference/template.h"
#include "daemon/model/schema/json_text.h"
#include "daemon/model/schema/value_syntax.h"
#include "daemon/model/secret/secret.h"
#include "protocol/text.h"

#include <inttypes.h>

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

/* It ends each source, since no name or path can hold it. */
static const char source_end = 0x1f;

struct evaluation {
	struct resolver *resolver;
	struct resolution *resolution;
	size_t lookups;
};

/* One reference on the way to a result. */
struct frame {
	struct evaluation *evaluation;
	const struct frame *outer;
	size_t depth;
	const struct lineage *lineage;
	const struct value *reference;
	const struct share *share; /* that it must stay within, or NULL */
	bool is_secret;
	size_t size;  /* of the parts so far */
	bool has_gap; /* where a source is missing */
};

void resolution_deinit(struct resolution *resolution)
{
	value_unref(resolution->value);
	free(resolution->failure);
	buffer_deinit(&resolution->sources);
	for (size_t i = 0; i < resolution->lack_count; i++) {
		free(resolution->lacks[i].path);
		free(resolution->lacks[i].name);
		free(resolution->lacks[i].message);
	}
	free(resolution->lacks);
	*resolution = (struct resolution){ 0 };
}

static bool fail(struct resolution *resolution, const struct error *error)
{
	resolution->failure = NEW(struct error);
	*resolution->failure = *error;
	return false;
}

bool sources_next(struct span *rest, enum source_kind *kind, struct buffer *text)
{
	const char *end =
		rest->size > 1 ? memchr(rest->data + 1, source_end, rest->size - 1) : NULL;

	if (!end)
		return false;

	struct span line = span_take(rest, (size_t)(end - rest->data) + 1);

	*kind = (enum source_kind)line.data[0];
	text->size = 0;
	buffer_append(text, line.data + 1, line.size - 2);
	buffer_string(text);
	return true;
}

static void note_source(const struct frame *frame, enum source_kind kind, struct span text)
{
	if (frame->evaluation->resolver->lists_sources)
		buffer_printf(&frame->evaluation->resolution->sources, "%c%.*s%c", kind,
			      (int)text.size, text.data, source_end);
}

static bool may(const struct frame *frame, const char *path, unsigned right)
{
	const struct requester *requester = frame->evaluation->resolver->requester;

	return !requester ||
	       (access_rights(requester->access, requester->credentials, path) & right);
}

static struct value *open_secret(struct frame *frame, const struct lineage *lineage, size_t origin,
				 const struct value *value, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct resolution *resolution = frame->evaluation->resolution;

	if (!value_is_secret(value))
		return value_ref(value);
	lineage_path(lineage, origin, &path);
	note_source(frame, SOURCE_SECRET, buffer_span(&path));
	frame->is_secret = true;
	if (!may(frame, path.data, RIGHT_SECRETS)) {
		resolution->lacks_secrets = true;
		resolution->lacks_source_secrets |= frame->outer || value != frame->reference;
	}
	return secret_reveal(frame->evaluation->resolver->keyring, value, error);
}

static bool refuse_outside(const struct frame *frame, struct error *error)
{
	return REFUSE(LEAVES_SHARE, frame->share->name, frame->share->path);
}

static struct value *evaluate(struct evaluation *evaluation, const struct frame *outer,
			      const struct lineage *lineage, size_t origin,
			      const struct value *reference, struct error *error);

/* A value that a placeholder has found, or NULL. */
struct source {
	struct value *value; /* plain */
	enum syntax syntax;
};

static void source_deinit(struct source *source)
{
	value_unref(source->value);
}

static bool is_watched(const struct watched_value *watched, const struct lineage *lineage,
		       uint32_t id)
{
	if (!watched || watched->id != id || watched->depth >= lineage->count ||
	    lineage->keys[watched->depth] != watched->key)
		return false;
	for (size_t i = watched->depth + 1; i < lineage->count; i++)
		if (key_property(lineage->keys[i], id))
			return false;
	return true;
}

/* A global property's default is no source: in a scope, its name is more likely a slip. */
static bool find_source(struct frame *frame, const struct lineage *lineage, struct span name,
			struct source *source, struct error *error)
{
	struct definitions definitions = { frame->evaluation->resolver->schema,
					   scope_of(lineage, NULL) };
	struct property room;
	const struct property *property = definitions_find_name(definitions, name, &room, NULL);
	size_t origin = 0;
	const struct value *value =
		property ? lineage_inherit(lineage, property->id, &origin) : NULL;

	if (property && is_watched(frame->evaluation->resolver->watched, lineage, property->id))
		frame->evaluation->resolution->has_watched = true;
	if (!property || value_is_null(value))
		return true;
	if ((property->attributes & ATTRIBUTE_VOLATILE) || value_is_volatile(value))
		return REFUSE("%s is VOLATILE, and so cannot be the source of a reference",
			      property->name);
	source->syntax = value && !property_describes(property, value)
				 ? data_type_syntax(value->type)
				 : property->syntax;
	if (!value) {
		source->value = property->is_scoped ? property_default(property) : NULL;
		return true;
	}
	if (frame->share && origin < path_depth(frame->share->path))
		return refuse_outside(frame, error);
	if (value->form != FORM_PLAIN && !value_is_secret(value))
		return REFUSE("the text of its source %s is not a valid value", property->name);
	source->value = value->is_reference
				? evaluate(frame->evaluation, frame, lineage, origin, value, error)
				: open_secret(frame, lineage, origin, value, error);
	frame->is_secret |= value_is_secret(source->value);
	return source->value != NULL;
}

static void note_lack(const struct frame *frame, const char *path, struct span name,
		      const char *message)
{
	CLEANUP(buffer_deinit) struct buffer here = { 0 };
	struct resolution *resolution = frame->evaluation->resolution;

	if (!path) {
		lineage_path(frame->lineage, frame->lineage->count - 1, &here);
		path = here.data;
	}
	for (size_t i = 0; i < resolution->lack_count; i++)
		if (text_is(name, resolution->lacks[i].name) &&
		    path_compare(path, resolution->lacks[i].path) == 0)
			return;
	resolution->lacks =
		memory_extend(resolution->lacks, resolution->lack_count, sizeof(struct lack));
	resolution->lacks[resolution->lack_count++] =
		(struct lack){ memory_string(span_of(path)), memory_string(name),
			       memory_string(span_of(message)) };
}

static bool refuse_missing(const struct frame *frame, const struct lineage *lineage,
			   const char *path, struct span name, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct definitions definitions = { frame->evaluation->resolver->schema,
					   scope_of(lineage, NULL) };
	struct property room;

	if (frame->outer)
		buffer_printf(&text, "%s: ", value_name(frame->reference));
	buffer_printf(&text, "its source %s%s%.*s", path ? path : "", path ? ":" : "", QUOTE(name));
	if (path && !lineage->complete)
		buffer_append_string(&text, " is on a key that does not exist");
	else if (!definitions_find_name(definitions, name, &room, NULL))
		buffer_append_string(&text, " is not defined");
	else
		buffer_append_string(&text, " has no value");
	if (frame->evaluation->resolver->lists_lacks)
		note_lack(frame, path, name, buffer_string(&text));
	return error_set(error, STATUS_DATA_NOT_FOUND, "%s", buffer_string(&text));
}

static bool is_json_null(const struct source *source)
{
	return source->syntax == SYNTAX_JSON &&
	       text_is(text_trim(value_data(source->value)), "null");
}

/* As in a shell, the fallback also stands in for empty text. It leaves `source` without a value. */
static bool look_up(struct frame *frame, const struct placeholder *placeholder,
		    struct source *source, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct resolver *resolver = frame->evaluation->resolver;
	const struct lineage *lineage = frame->lineage;
	struct lineage elsewhere;

	resolver->work++;
	if (++frame->evaluation->lookups > REFERENCE_MOST_LOOKUPS)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "its result would take more than %d look-ups",
				 REFERENCE_MOST_LOOKUPS);
	if (placeholder->path.data) {
		if (!path_resolve("/", placeholder->path, &widest_limits, &path, error))
			return false;
		note_source(frame, SOURCE_KEY, buffer_span(&path));
		if (!may(frame, path.data, RIGHT_READ))
			return error_set(error, STATUS_ACCESS_DENIED,
					 "it is a reference to a key that user %s may not read",
					 resolver->requester->name);
		if (frame->share && !path_below(frame->share->path, path.data))
			return refuse_outside(frame, error);
		lineage_find(&elsewhere, resolver->root, path.data);
		lineage = &elsewhere;
	}
	note_source(frame, SOURCE_NAME, placeholder->name);
	if ((!path.data || lineage->complete) &&
	    !find_source(frame, lineage, placeholder->name, source, error))
		return false;
	if (source->value &&
	    (is_json_null(source) || (placeholder->fallback.data && source->value->size == 0))) {
		value_unref(source->value);
		source->value = NULL;
	}
	return source->value || placeholder->fallback.data ||
	       refuse_missing(frame, lineage, path.data, placeholder->name, error);
}

static void append_encoded(struct span text, struct buffer *out)
{
	for (size_t i = 0; i < text.size; i++) {
		unsigned char byte = (unsigned char)text.data[i], lower = ascii_lower(byte);

		if ((lower >= 'a' && lower <= 'z') || (byte >= '0' && byte <= '9') ||
		    (byte && strchr("-._~", byte)))
			buffer_append_char(out, (char)byte);
		else
			buffer_printf(out, "%%%02X", byte);
	}
}

static bool is_json_of_kind(const struct source *source, char first)
{
	return source->value && source->syntax == SYNTAX_JSON &&
	       *text_trim(value_data(source->value)).data == first;
}

static bool append_text(const struct placeholder *placeholder, const struct source *source,
			struct buffer *out, struct error *error)
{
	const struct value *value = source->value;
	struct span rest = placeholder->fallback, literal;

	if (!value) {
		while (rest.size > 0 &&
		       template_next(&rest, &literal, &(struct placeholder){ 0 }, error))
			buffer_append(out, literal.data, literal.size);
	} else if (data_type_is_list(value->type)) {
		return REFUSE(
			"its source %.*s is a list, which can only be a whole item of a list, "
			"or a whole json value",
			QUOTE(placeholder->name));
	} else if (is_json_of_kind(source, '"')) {
		return json_to_data(value_data(value), false, out, error);
	} else if (source->syntax == SYNTAX_JSON) {
		json_append_compact(out, value_data(value));
	} else {
		value_print_lines(NULL, value->type, value_data(value), out);
	}
	return true;
}

/* The list that is being made ends the last item. */
static bool append_items(const struct source *source, struct buffer *out, struct error *error)
{
	size_t size = out->size;

	if (source->syntax != SYNTAX_JSON)
		buffer_append(out, source->value->data, source->value->size);
	else if (!json_to_data(value_data(source->value), true, out, error))
		return REFUSE("its source is a list that has other items than text");
	out->size -= out->size > size;
	return true;
}

/* A fallback is JSON if it can be read so. */
static bool append_json(const struct placeholder *placeholder, const struct source *source,
			struct span text, struct buffer *out, struct error *error)
{
	if (source->value && !placeholder->encodes)
		return value_print_json(source->syntax, value_data(source->value), true, out,
					error);
	if (!source->value && json_check(text, true, &(struct error){ 0 }))
		buffer_append(out, text.data, text.size);
	else
		json_append_string(out, text);
	return true;
}

enum place_in_value {
	IN_TEXT,
	WHOLE_ITEM,
	WHOLE_JSON,
};

static bool append_placeholder(struct frame *frame, const struct placeholder *placeholder,
			       enum place_in_value place, struct buffer *out, struct error *error)
{
	CLEANUP(source_deinit) struct source source = { 0 };
	CLEANUP(buffer_deinit) struct buffer text = { .secret = true };
	CLEANUP(buffer_deinit) struct buffer encoded = { .secret = true };

	if (!look_up(frame, placeholder, &source, error))
		return false;

	bool is_as_stored = source.value && !placeholder->encodes;

	if (place == WHOLE_ITEM && is_as_stored &&
	    (data_type_is_list(source.value->type) || is_json_of_kind(&source, '[')))
		return append_items(&source, out, error);
	if (!(place == WHOLE_JSON && is_as_stored) &&
	    !append_text(placeholder, &source, &text, error))
		return false;
	if (placeholder->encodes)
		append_encoded(buffer_span(&text), &encoded);

	struct span part = buffer_span(placeholder->encodes ? &encoded : &text);

	if (place == WHOLE_JSON)
		return append_json(placeholder, &source, part, out, error);
	buffer_append(out, part.data, part.size);
	return true;
}

static bool has_room(const struct frame *frame, size_t size, struct error *error)
{
	uint64_t most = frame->evaluation->resolver->limits->value_bytes;

	return size <= most ||
	       error_set(error, STATUS_LIMIT_EXCEEDED,
			 "its result would have more than %" PRIu64 " bytes (limits.value_bytes)",
			 most);
}

static enum place_in_value place_of(const struct frame *frame, struct span text,
				    const struct placeholder *placeholder)
{
	const struct value *reference = frame->reference;

	if (placeholder->whole.size < text.size)
		return IN_TEXT;
	if (data_type_is_list(reference->type))
		return WHOLE_ITEM;
	return reference->syntax == SYNTAX_JSON && text.data == reference->data ? WHOLE_JSON
										: IN_TEXT;
}

static bool fill_in(void *context, struct span text, struct buffer *out, struct error *error)
{
	struct frame *frame = context;
	struct placeholder placeholder;

	for (struct span rest = text, literal; rest.size > 0;) {
		size_t size = out->size;

		if (!template_next(&rest, &literal, &placeholder, error))
			return false;
		buffer_append(out, literal.data, literal.size);
		if (placeholder.whole.size > 0 &&
		    !append_placeholder(frame, &placeholder, place_of(frame, text, &placeholder),
					out, error)) {
			if (error->status != STATUS_DATA_NOT_FOUND ||
			    frame->evaluation->resolution->lack_count == 0)
				return false;
			frame->has_gap = true;
		}
		frame->size += out->size - size;
		frame->evaluation->resolver->work += (out->size - size) / KIB;
		if (!has_room(frame, frame->size, error))
			return false;
	}
	return true;
}

static bool is_same_place(const struct frame *a, const struct frame *b)
{
	return a->reference->id == b->reference->id && a->lineage->count == b->lineage->count &&
	       a->lineage->complete == b->lineage->complete &&
	       memcmp(a->lineage->keys, b->lineage->keys,
		      a->lineage->count * sizeof(struct key *)) == 0;
}

static void print_chain(const struct frame *frame, const struct frame *first, struct buffer *out)
{
	if (frame != first) {
		print_chain(frame->outer, first, out);
		buffer_append_string(out, " -> ");
	}
	buffer_append_string(out, value_name(frame->reference));
}

static bool may_go_deeper(const struct frame *frame, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer chain = { 0 };

	for (const struct frame *outer = frame->outer; outer; outer = outer->outer) {
		if (is_same_place(outer, frame)) {
			print_chain(frame, outer, &chain);
			return REFUSE("the reference is circular: %.600s", buffer_string(&chain));
		}
	}
	return frame->depth <= REFERENCE_MOST_DEPTH ||
	       error_set(error, STATUS_LIMIT_EXCEEDED, "more than %d references lead to each other",
			 REFERENCE_MOST_DEPTH);
}

static const struct share *share_at(const struct resolver *resolver, const struct lineage *lineage,
				    size_t origin)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };

	if (!resolver->shares)
		return NULL;
	lineage_path(lineage, origin, &path);
	return shares_containing(resolver->shares, path.data);
}

static bool fits(const struct frame *frame, struct span data, struct error *error)
{
	struct property room;
	const struct property *property =
		definitions_find_value((struct definitions){ frame->evaluation->resolver->schema,
							     scope_of(frame->lineage, NULL) },
				       frame->reference, &room);

	if (!has_room(frame, data.size, error))
		return false;
	return data_check(property, data, frame->is_secret, error) ||
	       (frame->outer ? error_prefix(error, "the result of %.200s: ", property->name)
			     : error_prefix(error, "its result: "));
}

static struct value *evaluate(struct evaluation *evaluation, const struct frame *outer,
			      const struct lineage *lineage, size_t origin,
			      const struct value *reference, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer data = { .secret = true };
	struct frame frame = { .evaluation = evaluation,
			       .outer = outer,
			       .depth = outer ? outer->depth + 1 : 1,
			       .lineage = lineage,
			       .reference = reference,
			       .share = share_at(evaluation->resolver, lineage, origin) };

	if (!may_go_deeper(&frame, error))
		return NULL;

	CLEANUP(value_release)
	struct value *opened = open_secret(&frame, lineage, origin, reference, error);

	if (!opened)
		return NULL;
	frame.reference = opened;
	if (!template_map(opened, fill_in, &frame, &data, error))
		return NULL;
	if (frame.has_gap) {
		error_format(error, STATUS_DATA_NOT_FOUND, "%s",
			     evaluation->resolution->lacks[0].message);
		return NULL;
	}
	buffer_string(&data);
	if (!fits(&frame, buffer_span(&data), error))
		return NULL;

	struct value_header header = value_header(opened);

	header.is_reference = false;
	header.spelling = NULL;
	header.attributes |= frame.is_secret ? ATTRIBUTE_SECURE : 0;
	return value_new(header, buffer_span(&data));
}

bool reference_resolve(struct resolver *resolver, const struct lineage *lineage, size_t origin,
		       const struct value *reference, struct resolution *resolution)
{
	struct evaluation evaluation = { .resolver = resolver, .resolution = resolution };
	struct error error;

	resolution->value = evaluate(&evaluation, NULL, lineage, origin, reference, &error);
	return resolution->value || fail(resolution, &error);
}

const struct value *setting_resolve(struct resolver *resolver, const struct lineage *lineage,
				    uint32_t id, struct resolution *resolution)
{
	static const struct error lacking = { STATUS_DATA_NOT_FOUND, LACKS_REQUIRED };
	struct property property;
	size_t origin = 0;

	resolver->work++;
	if (!scope_property(scope_of(lineage, NULL), id, &property))
		return NULL;

	const struct value *value = lineage_inherit(lineage, id, &origin);

	if (value && value->is_reference) {
		reference_resolve(resolver, lineage, origin, value, resolution);
		return value;
	}
	if (!value_is_null(value))
		resolution->value = value ? value_ref(value) : property_default(&property);
	if (!resolution->value && property.is_required)
		fail(resolution, &lacking);
	return NULL;
}

bool key_each_failure(struct resolver *resolver, const struct lineage *lineage,
		      failure_visitor *visit, void *context)
{
	const struct key *scope = scope_of(lineage, NULL);

	EACH_DEFINITION (definition, scope) {
		CLEANUP(resolution_deinit) struct resolution resolution = { 0 };

		setting_resolve(resolver, lineage, definition->id, &resolution);
		if (resolution.failure && !visit(context, value_name(definition), &resolution))
			return false;
	}
	return true;
}
