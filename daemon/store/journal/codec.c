/* Encodes and decodes trees and transactions. A decoder trusts nothing that it reads. */
#include "daemon/store/journal/codec.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/definition.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/model/secret/secret.h"
#include "daemon/model/tree/children.h"
#include "daemon/store/journal/name_clashes.h"

#include "daemon/model/change/diff.h"
#include <endian.h>
#include <stdio.h>

enum change_bits {
	BITS_KIND = 7,
	BIT_NEW_PATH = 8,
	BIT_BEFORE = 16,
	BIT_AFTER = 32,
	BIT_IMPLIED = 64,
};

/* Added to the form of a value whose name and syntax follow its header. */
static const unsigned form_scoped = 8;
/* Added too if it is a reference. */
static const unsigned form_reference = 16;
/* Added too if its spelling follows those. */
static const unsigned form_spelled = 32;
/* Added to the route of a transaction whose share follows its schema. */
static const unsigned route_shared = 32;
/* Added to the route of one that has results. */
static const unsigned route_with_results = 1024;

/* The same for one whose new schema is followed by the old. */
static const unsigned route_old_schema = 8192;
/* The same for one that adds or ends stored changes. No earlier release can decode it. */
static const unsigned route_stored = 64;
/* The same for one that has copies. */
static const unsigned route_copies = 32768;

enum share_bits {
	BIT_READ_ONLY = 1,
	BIT_STALE = 2,
	BIT_LEFT = 4,
	BITS_STANDING = 8, /* times that */
};

void encode_number(struct buffer *out, uint64_t number)
{
	buffer_reserve(out, 10);

	char *next = out->data + out->size;

	for (; number >= 0x80; number >>= 7)
		*next++ = (char)(number | 0x80);
	*next++ = (char)number;
	out->size = (size_t)(next - out->data);
}

static void fail(struct decoder *decoder)
{
	decoder->failed = true;
	decoder->rest.size = 0;
}

uint64_t decode_number(struct decoder *decoder)
{
	uint64_t number = 0;

	for (unsigned shift = 0; shift < 64 && decoder->rest.size > 0; shift += 7) {
		uint64_t byte = (unsigned char)*decoder->rest.data++;

		decoder->rest.size--;
		number |= (byte & 0x7f) << shift;
		if (byte < 0x80)
			return number;
	}
	fail(decoder);
	return 0;
}

static uint64_t decode_up_to(struct decoder *decoder, uint64_t most)
{
	uint64_t number = decode_number(decoder);

	if (number <= most)
		return number;
	fail(decoder);
	return 0;
}

void encode_bytes(struct buffer *out, struct span bytes)
{
	encode_number(out, bytes.size);
	buffer_append(out, bytes.data, bytes.size);
}

struct span decode_bytes(struct decoder *decoder)
{
	size_t size = decode_number(decoder);
	struct span bytes = { decoder->rest.data, size };

	if (size > decoder->rest.size) {
		fail(decoder);
		return span_of("");
	}
	decoder->rest.data += size;
	decoder->rest.size -= size;
	return bytes;
}

static void encode_value(struct buffer *out, const struct value *value,
			 const struct keyring *keyring)
{
	bool forget = value_is_volatile(value);
	uint32_t little = htole32(value_dword(value));
	bool is_number =
		value->form == FORM_PLAIN && data_type_is_number(value->type) && value->size == 4;

	encode_number(out, value->kind);
	encode_number(out, (forget ? FORM_FORGOTTEN : value->form) +
				   (value->is_spelled ? form_spelled : 0) +
				   (value->is_reference ? form_reference : 0) +
				   (value->is_scoped ? form_scoped : 0));
	encode_number(out, value->type);
	encode_number(out, value->attributes);
	encode_number(out, value->id);
	encode_number(out, value->user_type);
	if (value->is_scoped) {
		encode_bytes(out,
			     (struct span){ value_name(value), strlen(value_name(value)) + 1 });
		encode_bytes(out, span_of(syntax_name(value->syntax)));
	}
	if (value->is_spelled)
		encode_bytes(out, (struct span){ value_spelling(value),
						 strlen(value_spelling(value)) + 1 });
	if (forget) {
		encode_number(out, 0);
	} else if (value->form == FORM_SEALED) {
		CLEANUP(value_release) struct value *stored = secret_for_file(keyring, value);

		encode_bytes(out, value_data(stored));
	} else {
		encode_bytes(out,
			     is_number ? (struct span){ (char *)&little, 4 } : value_data(value));
	}
}

/* The name is stored with its NUL, so that it can be used where it lies. */
static void decode_scoped_header(struct decoder *decoder, struct value_header *header)
{
	struct span name = decode_bytes(decoder);
	enum syntax syntax = SYNTAX_STRING;

	if (!syntax_parse(decode_bytes(decoder), &syntax) || name.size < 2 ||
	    strnlen(name.data, name.size) != name.size - 1 ||
	    (header->kind != VALUE_DEFINITION &&
	     (header->kind != VALUE_PROPERTY || header->type != syntax_data_type(syntax)))) {
		fail(decoder);
		return;
	}
	header->name = name.data;
	header->syntax = (uint8_t)syntax;
}

/* So is the spelling. */
static void decode_spelling(struct decoder *decoder, struct value_header *header)
{
	struct span text = decode_bytes(decoder);

	if (header->name && header->kind == VALUE_PROPERTY && text.size > 0 &&
	    !text.data[text.size - 1] &&
	    spelling_is_valid((struct span){ text.data, text.size - 1 }))
		header->spelling = text.data;
	else
		fail(decoder);
}

static struct value *decode_value(struct decoder *decoder, struct value_pool *pool)
{
	struct value_header header = { .kind = (uint8_t)decode_up_to(decoder, VALUE_DEFINITION) };
	uint64_t form = decode_number(decoder);
	bool is_spelled = form & form_spelled;
	uint32_t number;

	header.is_reference = form & form_reference;
	form &= ~(uint64_t)(form_spelled | form_reference);
	if (form > form_scoped + FORM_NULL)
		fail(decoder);
	header.form = (uint8_t)(form % form_scoped);
	if (form < form_scoped && header.form > FORM_FORGOTTEN)
		fail(decoder);
	header.type = (uint8_t)decode_up_to(decoder, UINT8_MAX);
	header.attributes = (uint8_t)decode_up_to(decoder, UINT8_MAX);
	header.id = (uint32_t)decode_up_to(decoder, UINT32_MAX);
	header.user_type = (uint32_t)decode_up_to(decoder, UINT32_MAX);
	if (form >= form_scoped)
		decode_scoped_header(decoder, &header);
	if (is_spelled)
		decode_spelling(decoder, &header);

	struct span data = decode_bytes(decoder);

	if (!data_type_exists(header.type) && (header.kind == VALUE_PROPERTY || header.type != 0)) {
		fail(decoder);
		header.type = 0; /* the value is still made, and its type looked up */
	}
	if (header.is_reference &&
	    (!header.name || header.kind != VALUE_PROPERTY || header.form == FORM_NULL)) {
		fail(decoder);
		header.is_reference = false;
	}
	if (header.form == FORM_NULL && (header.kind != VALUE_PROPERTY || data.size))
		fail(decoder);
	if ((header.attributes & ATTRIBUTE_VOLATILE) &&
	    (header.form != FORM_FORGOTTEN || data.size))
		fail(decoder);
	if (header.form == FORM_PLAIN && data_type_is_number(header.type) &&
	    data.size == sizeof(number)) {
		memcpy(&number, data.data, sizeof(number));
		number = le32toh(number);
		data.data = (const char *)&number;
	} else if (header.form == FORM_PLAIN && data_type_is_number(header.type) &&
		   header.kind == VALUE_PROPERTY) {
		fail(decoder); /* whoever reads a number takes all of its bytes */
	}

	if (header.form == FORM_SEALED && header.kind == VALUE_PROPERTY &&
	    keyring_count(decoder->keyring) > 1)
		return secret_from_bytes(decoder->keyring, header, data);

	struct value *value = pool ? value_pool_get(pool, header, data) : value_new(header, data);

	if (header.kind == VALUE_DEFINITION && !definition_unpack(value, &(struct property){ 0 }))
		fail(decoder);
	return value;
}

void encode_schema(struct buffer *out, const struct schema *schema)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	if (schema)
		schema_to_text(schema, &text);
	encode_bytes(out, buffer_span(&text));
}

struct schema *decode_schema(struct decoder *decoder)
{
	struct span text = decode_bytes(decoder);
	struct error error;
	struct schema *schema = text.size ? schema_from_text(text, &error) : NULL;

	if (text.size && !schema)
		fail(decoder);
	return schema;
}

void encode_tree(struct buffer *out, const struct key *root, const struct keyring *keyring)
{
	struct cursor cursor;

	encode_bytes(out, key_name(root));
	encode_number(out, root->implied);
	encode_number(out, root->changed);
	encode_number(out, root->time);
	encode_number(out, root->value_count);
	for (size_t i = 0; i < root->value_count; i++)
		encode_value(out, root->values[i], keyring);
	encode_number(out, key_child_count(root));
	for (const struct key *child = cursor_first(&cursor, root); child;
	     child = cursor_next(&cursor))
		encode_tree(out, child, keyring);
}

static void decode_values(struct decoder *decoder, struct value_pool *pool, struct key *key)
{
	size_t count = decode_up_to(decoder, decoder->rest.size);

	key->values = count ? memory_new(count * sizeof(struct value *)) : NULL;
	for (size_t i = 0; i < count && !decoder->failed; i++) {
		key->values[key->value_count++] = decode_value(decoder, pool);
		key->id_bits |= value_bits(key->values[i]);
		if (i > 0 && value_compare_slot(key->values[i - 1], key->values[i]) >= 0)
			fail(decoder);
	}
}

static struct key *decode_key(struct decoder *decoder, struct value_pool *pool,
			      struct lineage *parents)
{
	struct span name = decode_bytes(decoder);
	size_t depth = parents->count;

	if (name.size > UINT16_MAX || (name.size == 0) != (depth == 0) || depth > PATH_MOST_DEPTH)
		fail(decoder);

	struct key *key = key_new(decoder->failed ? span_of("") : name);

	key->implied = decode_up_to(decoder, 1);
	key->changed = decode_number(decoder);
	key->time = decode_number(decoder);
	decode_values(decoder, pool, key);
	if (decoder->failed)
		return key;
	parents->keys[parents->count++] = key;
	for (uint64_t count = decode_number(decoder); count > 0 && !decoder->failed; count--) {
		struct key *child = decode_key(decoder, pool, parents);

		decoder->has_name_clashes |= name_clashes_put_child(parents, key, child);
	}
	parents->count--;
	return key;
}

struct key *decode_tree(struct decoder *decoder)
{
	CLEANUP(value_pool_deinit) struct value_pool pool = { 0 };
	struct lineage parents = { 0 };
	struct key *root = decode_key(decoder, &pool, &parents);

	if (!decoder->failed)
		return root;
	key_unref(root);
	return NULL;
}

void encode_optional_tree(struct buffer *out, const struct key *root, const struct keyring *keyring)
{
	encode_number(out, root != NULL);
	if (root)
		encode_tree(out, root, keyring);
}

struct key *decode_optional_tree(struct decoder *decoder)
{
	return decode_up_to(decoder, 1) ? decode_tree(decoder) : NULL;
}

static void encode_changes(struct buffer *out, const struct changes *changes,
			   const struct keyring *keyring)
{
	encode_number(out, changes->count);
	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];
		bool new_path = i == 0 || change->path != change[-1].path;

		encode_number(out, change->kind | (new_path ? BIT_NEW_PATH : 0U) |
					   (change->before ? BIT_BEFORE : 0U) |
					   (change->after ? BIT_AFTER : 0U) |
					   (change->implied ? BIT_IMPLIED : 0U));
		if (new_path)
			encode_bytes(out, span_of(change->path));
		if (change->before)
			encode_value(out, change->before, keyring);
		if (change->after)
			encode_value(out, change->after, keyring);
		if (change->kind == CHANGE_RENAME)
			encode_bytes(out, span_of(change->from));
		if (change->kind == CHANGE_TOUCH)
			encode_number(out, change->time);
	}
}

static const char *decode_path(struct decoder *decoder, struct buffer *path)
{
	struct error error;

	if (!path_resolve("/", decode_bytes(decoder), &widest_limits, path, &error))
		fail(decoder);
	return path->data;
}

static void decode_changes(struct decoder *decoder, struct changes *changes)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	CLEANUP(buffer_deinit) struct buffer from = { 0 };

	for (uint64_t count = decode_number(decoder); count > 0 && !decoder->failed; count--) {
		uint64_t bits = decode_number(decoder), kind = bits & BITS_KIND;
		struct change change = { .kind = (enum change_kind)kind,
					 .implied = bits & BIT_IMPLIED };

		change.path = bits & BIT_NEW_PATH ? decode_path(decoder, &path) : path.data;
		change.before = bits & BIT_BEFORE ? decode_value(decoder, NULL) : NULL;
		change.after = bits & BIT_AFTER ? decode_value(decoder, NULL) : NULL;
		change.from = kind == CHANGE_RENAME ? decode_path(decoder, &from) : NULL;
		change.time = kind == CHANGE_TOUCH ? decode_number(decoder) : 0;
		if (!change.path || kind > CHANGE_TOUCH ||
		    (kind == CHANGE_VALUE) != (change.before || change.after))
			fail(decoder);
		else if (!decoder->failed)
			changes_add(changes, change);
		value_unref(change.before);
		value_unref(change.after);
	}
}

static void encode_results(struct buffer *out, const struct changes *results,
			   const struct keyring *keyring)
{
	encode_changes(out, results, keyring);
	for (size_t i = 0; i < results->count; i++)
		encode_bytes(out, span_of(results->items[i].from ? results->items[i].from : ""));
}

static void decode_results(struct decoder *decoder, struct changes *results)
{
	decode_changes(decoder, results);
	for (struct change *result = results->items;
	     result && result < results->items + results->count; result++) {
		if (result->kind == CHANGE_VALUE
			    ? change_value(result)->kind != VALUE_PROPERTY
			    : result->kind != CHANGE_TOUCH || results->count > 1)
			fail(decoder);
		free((char *)result->from);
		result->from = memory_string(decode_bytes(decoder));
	}
}

static void encode_share(struct buffer *out, const struct share *share,
			 const struct keyring *keyring)
{
	CLEANUP(value_release)
	struct value *no_key =
		share->key ? NULL
			   : value_new((struct value_header){ .type = TYPE_BINARY }, span_of(""));

	encode_bytes(out, span_of(share->name));
	encode_bytes(out, span_of(share->path));
	encode_bytes(out, (struct span){ (const char *)share->position.id, SHARE_ID_BYTES });
	encode_number(out, share->position.sequence);
	encode_number(out, share->position.bytes);
	encode_bytes(out, (struct span){ (const char *)share->position.hash, SHARE_HASH_BYTES });
	encode_value(out, share->key ? share->key : no_key, keyring);
	encode_number(out, share->freeze);
	encode_number(out, (share->is_read_only ? BIT_READ_ONLY : 0U) |
				   (share->is_stale ? BIT_STALE : 0U) |
				   (share->has_left ? BIT_LEFT : 0U) |
				   share->standing * BITS_STANDING);
}

void decode_exactly(struct decoder *decoder, void *bytes, size_t size)
{
	struct span found = decode_bytes(decoder);

	if (found.size == size)
		memcpy(bytes, found.data, size);
	else
		fail(decoder);
}

void decode_share_name(struct decoder *decoder, char name[SHARE_NAME_BYTES])
{
	struct span text = decode_bytes(decoder);

	if (text.size > 0 && !share_name_is_valid(text))
		fail(decoder);
	snprintf(name, SHARE_NAME_BYTES, "%.*s", decoder->failed ? 0 : (int)text.size, text.data);
}

static struct share *decode_share(struct decoder *decoder)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct share model = { 0 };

	decode_share_name(decoder, model.name);
	decode_path(decoder, &path);
	decode_exactly(decoder, model.position.id, SHARE_ID_BYTES);
	model.position.sequence = decode_up_to(decoder, INT64_MAX);
	model.position.bytes = decode_number(decoder);
	decode_exactly(decoder, model.position.hash, SHARE_HASH_BYTES);

	CLEANUP(value_release) struct value *key = decode_value(decoder, NULL);

	model.freeze = (enum share_freeze)decode_up_to(decoder, FREEZE_KINDS - 1);

	uint64_t bits = decode_up_to(decoder, SHARE_STANDINGS * BITS_STANDING - 1);

	model.is_read_only = bits & BIT_READ_ONLY;
	model.is_stale = bits & BIT_STALE;
	model.has_left = bits & BIT_LEFT;
	model.standing = (enum share_standing)(bits / BITS_STANDING);
	model.key = share_is_joined(&model) ? key : NULL;
	return decoder->failed ? NULL : share_new(&model, path.data);
}

void encode_shares(struct buffer *out, const struct shares *shares, const struct keyring *keyring)
{
	EACH_SHARE (share, shares)
		encode_share(out, share, keyring);
}

struct shares *decode_shares(struct decoder *decoder)
{
	struct shares *shares = NULL;

	for (size_t count = 0; decoder->rest.size > 0; count++) {
		CLEANUP(share_release) struct share *share = decode_share(decoder);

		if (count == MOST_SHARES)
			fail(decoder);
		else if (share)
			shares_update(&shares, share);
	}
	return shares;
}

static void decode_sharing(struct decoder *decoder, struct transaction *transaction)
{
	char host[SHARE_NAME_BYTES];

	transaction->share = decode_share(decoder);
	decode_share_name(decoder, host);
	transaction->host = *host ? memory_string(span_of(host)) : NULL;
	transaction->route_there = (enum route)decode_up_to(decoder, ROUTE_COUNT - 1);
}

enum {
	NOTE_PARTIAL = 1,
	NOTE_HAS_READING = 2,
};

/* The login follows a NUL, where a host of an earlier release stops reading the name. */
static void encode_user(struct buffer *out, const struct author *author)
{
	size_t size = strlen(author->user) + (*author->login != '\0');

	encode_number(out, size + strlen(author->login));
	buffer_append(out, author->user, size);
	buffer_append_string(out, author->login);
}

static void decode_name(struct decoder *decoder, char name[NAME_BYTES])
{
	struct span text = decode_bytes(decoder);

	snprintf(name, NAME_BYTES, "%.*s", QUOTE(text));
}

static void decode_user(struct decoder *decoder, struct author *author)
{
	struct span user = decode_bytes(decoder);
	size_t size = strnlen(user.data, user.size);

	size += size < user.size;
	snprintf(author->user, NAME_BYTES, "%.*s", QUOTE(user));
	snprintf(author->login, NAME_BYTES, "%.*s",
		 QUOTE(((struct span){ user.data + size, user.size - size })));
}

static void encode_author(struct buffer *out, const struct author *author, const char *message)
{
	encode_number(out, author->uid);
	encode_number(out, author->pid);
	encode_user(out, author);
	encode_bytes(out, span_of(author->program));
	encode_bytes(out, span_of(message ? message : ""));
}

static void decode_author(struct decoder *decoder, struct author *author, char **message)
{
	author->uid = (uint32_t)decode_up_to(decoder, UINT32_MAX);
	author->pid = (uint32_t)decode_up_to(decoder, UINT32_MAX);
	decode_user(decoder, author);
	decode_name(decoder, author->program);

	struct span text = decode_bytes(decoder);

	*message = text.size ? memory_string(text) : NULL;
}

static void encode_step(struct buffer *out, const struct stored_change *stored)
{
	const struct rollout_step *step = &stored->step;

	encode_bytes(out, span_of(stored->path));
	encode_number(out, step->rollout);
	encode_number(out, step->draft);
	encode_number(out, step->serial);
	encode_number(out, step->bake_ms);
	encode_number(out, step->wave);
	encode_number(out, step->waves);
	encode_bytes(out, span_of(step->last));
}

static void decode_step(struct decoder *decoder, struct stored_change *stored)
{
	struct rollout_step *step = &stored->step;

	stored->path = memory_string(decode_bytes(decoder));
	step->rollout = decode_number(decoder);
	step->draft = decode_number(decoder);
	step->serial = decode_number(decoder);
	step->bake_ms = decode_up_to(decoder, UINT32_MAX);
	step->wave = decode_up_to(decoder, UINT32_MAX);
	step->waves = decode_up_to(decoder, UINT32_MAX);
	decode_share_name(decoder, step->last);
	if (*stored->path != '/' || stored->changes.count > 0)
		fail(decoder);
}

static void encode_stored_change(struct buffer *out, const struct stored_change *stored,
				 const struct keyring *keyring)
{
	encode_number(out, stored->id);
	encode_number(out, stored->kind);
	encode_bytes(out, span_of(stored->name));
	encode_bytes(out, span_of(stored->share));
	encode_number(out, stored->time);
	encode_number(out, stored->seconds);
	encode_number(out, stored->rank);
	encode_number(out, stored->route);
	encode_author(out, &stored->author, stored->message);
	encode_changes(out, &stored->changes, keyring);
	encode_schema(out, stored->definitions);
	encode_schema(out, stored->schema);
	if (stored->route == ROUTE_FOLDER)
		encode_optional_tree(out, stored->confirmed, keyring);
	if (stored->kind == STORED_ROLLOUT)
		encode_step(out, stored);
}

static bool is_of_its_kind(const struct stored_change *stored)
{
	if (stored->kind == STORED_DRAFT || stored->kind == STORED_ROLLOUT)
		return stored_name_is_valid(span_of(stored->name));
	for (size_t i = 0; i < stored->changes.count; i++) {
		const struct change *change = &stored->changes.items[i];

		if (change_is_missed_by_diff(change) ||
		    (change->kind != CHANGE_VALUE && path_depth(change->path) == 0) ||
		    (change->before && change->after &&
		     value_compare_slot(change->before, change->after) != 0) ||
		    (i > 0 && stored->kind == STORED_TRIAL &&
		     change_compare_slot(change - 1, change) >= 0))
			return false;
	}
	return stored->changes.count > 0 && !stored->schema;
}

static void decode_stored_change(struct decoder *decoder, struct stored_change *stored)
{
	stored->id = decode_number(decoder);
	stored->kind = (enum stored_kind)decode_up_to(decoder, STORED_KINDS - 1);
	decode_name(decoder, stored->name);
	decode_share_name(decoder, stored->share);
	stored->time = decode_up_to(decoder, INT64_MAX / 2);
	stored->seconds = decode_up_to(decoder, UINT32_MAX);
	stored->rank = decode_up_to(decoder, INT64_MAX);
	stored->route = (enum route)decode_up_to(decoder, ROUTE_COUNT - 1);
	decode_author(decoder, &stored->author, &stored->message);
	decode_changes(decoder, &stored->changes);
	stored->definitions = decode_schema(decoder);
	stored->schema = decode_schema(decoder);
	if (stored->route == ROUTE_FOLDER)
		stored->confirmed = decode_optional_tree(decoder);
	if (stored->kind == STORED_ROLLOUT)
		decode_step(decoder, stored);
	else
		stored_change_find_path(stored);
	if (!stored->definitions || !is_of_its_kind(stored))
		fail(decoder);
}

void encode_stored_list(struct buffer *out, const struct stored_list *list,
			const struct keyring *keyring)
{
	encode_number(out, list ? list->count : 0);
	EACH_STORED(item, list)
	{
		encode_stored_change(out, item->change, keyring);
		encode_number(out, item->number);
		encode_number(out, item->arrival);
		encode_bytes(out, span_of(item->host));
		encode_optional_tree(out, item->dependents, keyring);
	}
}

struct stored_list *decode_stored_list(struct decoder *decoder)
{
	struct stored_list *list = NULL;

	for (uint64_t count = decode_number(decoder); count > 0 && !decoder->failed; count--) {
		CLEANUP(stored_change_release) struct stored_change *stored = stored_change_new();
		struct stored_item item = { .change = stored };

		decode_stored_change(decoder, stored);
		item.number = decode_up_to(decoder, INT64_MAX);
		item.arrival = decode_up_to(decoder, INT64_MAX);
		decode_share_name(decoder, item.host);
		item.dependents = decode_optional_tree(decoder);
		if (!decoder->failed)
			stored_list_put(&list, item);
		key_unref(item.dependents);
	}
	return list;
}

static void encode_stored_edits(struct buffer *out, const struct stored_edits *edits,
				const struct keyring *keyring)
{
	encode_stored_list(out, edits->added, keyring);
	encode_number(out, edits->ended_count);
	for (size_t i = 0; i < edits->ended_count; i++)
		encode_number(out, edits->ended[i]);
	encode_bytes(out, span_of(edits->draft ? edits->draft : ""));
	encode_bytes(out, span_of(edits->draft ? edits->proposer : ""));
	encode_number(out, edits->trial.step);
	if (edits->trial.step == TRIAL_NONE)
		return;
	encode_number(out, edits->trial.id);
	encode_number(out, edits->trial.number);
	encode_number(out, edits->trial.seconds);
	encode_bytes(out, span_of(edits->trial.path));
}

static void decode_trial_note(struct decoder *decoder, struct stored_edits *edits)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct trial_note note = { .step = (enum trial_step)decode_up_to(decoder, TRIAL_KEEPS) };

	if (note.step == TRIAL_NONE)
		return;
	note.id = decode_number(decoder);
	note.number = decode_up_to(decoder, INT64_MAX);
	note.seconds = decode_up_to(decoder, UINT32_MAX);
	note.path = (char *)decode_path(decoder, &path);
	if (!decoder->failed && note.path)
		stored_edits_note_trial(edits, &note);
}

static void decode_stored_edits(struct decoder *decoder, struct stored_edits *edits)
{
	char draft[NAME_BYTES], proposer[NAME_BYTES];

	edits->added = decode_stored_list(decoder);
	for (uint64_t count = decode_number(decoder); count > 0 && !decoder->failed; count--)
		stored_edits_end(edits, decode_number(decoder));
	decode_name(decoder, draft);
	decode_name(decoder, proposer);
	stored_edits_name(edits, draft, proposer);
	decode_trial_note(decoder, edits);
}

void encode_transaction(struct buffer *out, const struct transaction *transaction,
			const struct keyring *keyring)
{
	const struct edit_note *edit = &transaction->edit;
	bool has_stored = stored_edits_exist(&transaction->stored) || transaction->stored.draft ||
			  transaction->stored.trial.step != TRIAL_NONE;

	encode_number(out, transaction->number);
	encode_number(out, transaction->time);
	encode_number(out, transaction->route + (transaction->share ? route_shared : 0) +
				   (transaction->old_schema ? route_old_schema : 0) +
				   (has_stored ? route_stored : 0) +
				   (transaction->copies.count > 0 ? route_copies : 0) +
				   (transaction->results.count > 0 ? route_with_results : 0));
	encode_author(out, &transaction->author, transaction->message);
	encode_changes(out, &transaction->changes, keyring);
	encode_schema(out, transaction->schema);
	if (transaction->old_schema)
		encode_schema(out, transaction->old_schema);
	if (transaction->share) {
		encode_share(out, transaction->share, keyring);
		encode_bytes(out, span_of(transaction->host ? transaction->host : ""));
		encode_number(out, transaction->route_there);
	}
	if (transaction->route == ROUTE_FOLDER)
		encode_optional_tree(out, transaction->confirmed, keyring);
	if (transaction->results.count > 0)
		encode_results(out, &transaction->results, keyring);
	if (has_stored)
		encode_stored_edits(out, &transaction->stored, keyring);
	if (transaction->copies.count > 0)
		encode_changes(out, &transaction->copies, keyring);
	encode_number(out, edit->serial);
	if (edit->serial == 0)
		return;
	encode_number(out, edit->version.major);
	encode_number(out, edit->version.minor);
	encode_number(out, edit->file_hash);
	encode_number(out, (edit->partial ? NOTE_PARTIAL : 0) |
				   (edit->reading.count > 0 ? NOTE_HAS_READING : 0));
	encode_changes(out, &edit->applied, keyring);
	if (edit->reading.count > 0)
		encode_changes(out, &edit->reading, keyring);
}

struct transaction *decode_transaction(struct decoder *decoder)
{
	struct transaction *transaction = transaction_new(ROUTE_API, &(struct author){ 0 }, NULL);
	struct edit_note *edit = &transaction->edit;

	transaction->number = decode_up_to(decoder, INT64_MAX);
	transaction->time = decode_up_to(decoder, INT64_MAX);

	uint64_t route = decode_number(decoder);
	bool has_old_schema = route & route_old_schema;
	bool has_results = route & route_with_results;
	bool has_stored = route & route_stored;
	bool has_copies = route & route_copies;

	route &= ~(uint64_t)(route_old_schema | route_with_results | route_copies | route_stored);
	if (route / route_shared > 1 || route % route_shared >= ROUTE_COUNT)
		fail(decoder);
	transaction->route = (enum route)(route % route_shared);
	decode_author(decoder, &transaction->author, &transaction->message);
	decode_changes(decoder, &transaction->changes);
	transaction->schema = decode_schema(decoder);
	if (has_old_schema)
		transaction->old_schema = decode_schema(decoder);
	if (route >= route_shared)
		decode_sharing(decoder, transaction);
	if (transaction->route == ROUTE_FOLDER)
		transaction->confirmed = decode_optional_tree(decoder);
	if (has_results)
		decode_results(decoder, &transaction->results);
	if (has_stored)
		decode_stored_edits(decoder, &transaction->stored);
	if (has_copies)
		decode_changes(decoder, &transaction->copies);
	for (size_t i = 0; i < transaction->copies.count; i++)
		if (transaction->copies.items[i].kind != CHANGE_RENAME)
			fail(decoder);
	edit->serial = decode_number(decoder);
	if (edit->serial != 0) {
		edit->version.major = decode_number(decoder);
		edit->version.minor = decode_number(decoder);
		edit->file_hash = decode_number(decoder);

		uint64_t flags = decode_up_to(decoder, NOTE_PARTIAL | NOTE_HAS_READING);

		edit->partial = flags & NOTE_PARTIAL;
		decode_changes(decoder, &edit->applied);
		if (flags & NOTE_HAS_READING)
			decode_changes(decoder, &edit->reading);
	}
	if (!decoder->failed)
		return transaction;
	transaction_unref(transaction);
	return NULL;
}
