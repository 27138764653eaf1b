/* Parses, checks and seals the value that a request sets. */
#include "daemon/server/commands/data/assignment.h"

#include "daemon/model/schema/scope.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secret.h"
#include "daemon/server/commands/arguments.h"

#include <inttypes.h>

enum {
	HEADER_WORDS = 3
};

struct assignment assignment_at(const struct call *call, size_t place, bool has_header)
{
	size_t first = place + 1 + (has_header ? HEADER_WORDS : 0);

	return (struct assignment){ call->arguments[place],
				    has_header ? &call->arguments[place + 1] : NULL,
				    &call->arguments[first], call->count - first,
				    .is_global = false };
}

static bool is_given(const struct assignment *assignment, size_t word)
{
	return assignment->header && !text_is(assignment->header[word], "-");
}

static bool read_header(struct call *call, const struct assignment *assignment,
			const struct named_property *named, struct value_header *header)
{
	const struct span *words = assignment->header;
	bool whole = is_given(assignment, 1) && is_given(assignment, 2) && !named->flag;

	*header = named->property
			  ? property_header(named->property)
			  : (struct value_header){ .id = named->id, .user_type = USER_TYPE_SERVER };

	enum data_type type = header->type;

	if ((is_given(assignment, 0) && !argument_data_type(call, words[0], &type)) ||
	    (is_given(assignment, 1) && !argument_user_type(call, words[1], &header->user_type)) ||
	    (is_given(assignment, 2) && !argument_attributes(call, words[2], &header->attributes)))
		return false;
	if (!named->property && !is_given(assignment, 0))
		return call_fail(call, STATUS_INVALID_DATA,
				 "the schema has no such id, so the value needs a type");
	if (!named->property || whole)
		header->type = (uint8_t)type;
	else if (type != header->type && !(type == TYPE_STRING && header->type == TYPE_EXPANDSZ))
		return call_fail(call, STATUS_INVALID_DATA, "it takes a %s, not a %s",
				 data_type_name(header->type), data_type_name(type));
	return true;
}

/* The other bits come from the flag word that the key has in effect. */
static bool read_flag(struct call *call, const struct assignment *assignment,
		      const struct named_property *named, const struct lineage *lineage,
		      struct buffer *data)
{
	static const struct property boolean = { .name = "", .syntax = SYNTAX_BOOL };
	size_t origin = 0;
	const struct value *current = lineage_inherit(lineage, named->id, &origin);
	uint32_t word = current ? value_dword(current) : 0, on = 0;

	if (current && (current->form != FORM_PLAIN || !data_type_is_number(current->type)))
		return call_fail(call, STATUS_INVALID_DATA,
				 "its current value cannot be read, so set the whole of %s",
				 named->property->name);
	if (!value_parse(&boolean, TYPE_DWORD, assignment->items, assignment->count, false, data,
			 &call->error))
		return false;
	memcpy(&on, data->data, sizeof(on));
	word = on ? word | named->flag->mask : word & ~named->flag->mask;
	memcpy(data->data, &word, sizeof(word));
	return dword_check(&boolean, on, false, &call->error);
}

static struct value *passed_through(const struct assignment *assignment, struct value_header header)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true };

	if (!(header.attributes & ATTRIBUTE_SECURE) || assignment->count != 1 ||
	    header.is_reference || !text_from_hex(assignment->items[0], &bytes))
		return NULL;
	header.form = FORM_SEALED;

	CLEANUP(value_release) struct value *sealed = value_new(header, buffer_span(&bytes));

	if (secret_is_from_windows(sealed))
		return value_ref(sealed);
	explicit_bzero(sealed->data, sealed->size); /* it is a clear secret that reads as hex */
	return NULL;
}

static struct value *build(struct call *call, const struct assignment *assignment,
			   const struct named_property *named, const struct lineage *lineage)
{
	CLEANUP(buffer_deinit) struct buffer data = { .secret = true };
	const struct schema *schema = call->snapshot->schema;
	struct value_header header;

	if (!read_header(call, assignment, named, &header))
		return NULL;

	if (assignment->is_reference &&
	    (!header.name || data_type_is_number(header.type) || data_type_is_bytes(header.type))) {
		error_format(
			&call->error, STATUS_INVALID_DATA,
			header.name
				? "a %s cannot be a reference; give the property a type such as int"
				: "only a scope's property can be a reference, and this is a "
				  "global %s",
			data_type_name(header.type));
		return NULL;
	}
	header.is_reference = assignment->is_reference;

	bool secure = header.attributes & ATTRIBUTE_SECURE;
	/* Scripts clear a list with "", as the file does. A typed list is taken literally. */
	bool clears = !assignment->header && data_type_is_list(header.type) &&
		      assignment->count == 1 && assignment->items[0].size == 0;
	struct value *sealed = passed_through(assignment, header);

	if (sealed)
		return sealed;
	if (named->flag ? !read_flag(call, assignment, named, lineage, &data)
			: !value_parse(named->property, header.type, assignment->items,
				       clears ? 0 : assignment->count, secure, &data, &call->error))
		return NULL;

	const struct key_type *key_type = header.id == ID_KEY_TYPE && header.type == TYPE_STRING
						  ? schema_key_type(schema, buffer_span(&data))
						  : NULL;
	struct span plain = key_type ? span_of(key_type->name) : buffer_span(&data);

	return secure ? secret_seal(call->keyring, header, plain) : value_new(header, plain);
}

/* Text from a file that is no value of its type can still be set to what it is. */
static bool is_same_text(const struct assignment *assignment, const struct value *current)
{
	return current && current->form == FORM_UNREADABLE && !value_is_secret(current) &&
	       current->is_reference == assignment->is_reference && assignment->count == 1 &&
	       span_equal(assignment->items[0], value_data(current));
}

struct value *assignment_value(struct call *call, const struct assignment *assignment,
			       const struct lineage *lineage)
{
	struct named_property named;

	if (!argument_property(call, assignment->is_global ? NULL : lineage, assignment->property,
			       &named))
		return NULL;

	const struct value *current = key_property(lineage->keys[lineage->count - 1], named.id);

	if (value_is_secret(current) && call_drafts_blindly(call, call->target.path.data))
		current = NULL;
	if (is_same_text(assignment, current))
		return value_ref(current);

	CLEANUP(value_release) struct value *value = build(call, assignment, &named, lineage);

	if (named.is_stray && !(value && value_equal(value, current))) {
		refuse_unknown_name(call, scope_of(lineage, NULL), assignment->property);
		return NULL;
	}
	if (!value) {
		call->broken_rule = RULE_TYPE;
		error_format_prefix(&call->error, "%s: %.*s: ", call->target.path.data,
				    QUOTE(assignment->property));
	}
	/* To set what is there changes nothing, so that applying a dump loses no spelling. */
	CLEANUP(value_release) struct value *unspelled = value_respelled(current, NULL);

	return value_ref(value && value_equal(value, unspelled) ? current : value);
}
