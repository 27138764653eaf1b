/* Compares a file's values with the results and the sources of the references in force. */
#include "client/mbctl/settings/results.h"

#include "client/common/replies.h"
#include "client/mbctl/document.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/settings/references.h"
#include "client/mbctl/values.h"
#include "protocol/scalars.h"

#include <ctype.h>

enum {
	MOST_LOOKUPS = 1000,
	SHORTEST_SOUGHT = 4, /* a shorter secret is in too many texts by chance */
};

/* NULL if there is none. */
static mb_record *read_record(const char *path, const char *name)
{
	mb_record *record = NULL;

	mb_get_record(session(), MB_ROOT, path, name, MB_INHERIT | MB_PARTIAL_PATH | MB_REVEAL,
		      &record);
	return record;
}

static bool is_result(const struct reload *load, const struct assignment *assignment)
{
	OWNED mb_record *record = read_record(load->path, assignment->definition.name);
	const char *given = node_flat_text(assignment->value);
	bool truth = false, given_truth = false;

	if (!record || record_is_secret(record))
		return false;

	const struct node *result = record_node(record);

	if (record->marks & MB_MARK_TRUTH)
		return boolean_parse(span_of(result->text), &truth) &&
		       boolean_parse(span_of(given), &given_truth) && truth == given_truth;
	if (record->marks & MB_MARK_JSON)
		result = json_parse_value(result->text);
	return result && strcmp(node_flat_text(result), given) == 0;
}

static const char *url_encoded(const char *text)
{
	struct buffer encoded = { .secret = true };

	for (const unsigned char *at = (const unsigned char *)text; *at; at++)
		buffer_printf(&encoded,
			      (*at < 0x80 && isalnum(*at)) || strchr("-._~", *at) ? "%c" : "%%%02X",
			      *at);
	return scratch_take(&encoded);
}

/* Whether any text of the secret is within one of the value. */
static bool holds(const struct node *value, const struct node *secret)
{
	NODE_EACH (child, value)
		if (holds(child, secret))
			return true;
	if (value->kind != NODE_SCALAR)
		return false;
	NODE_EACH (child, secret)
		if (holds(value, child))
			return true;
	return secret->kind == NODE_SCALAR && strlen(secret->text) >= SHORTEST_SOUGHT &&
	       (strstr(value->text, secret->text) ||
		strstr(value->text, url_encoded(secret->text)));
}

struct search {
	const struct reload *load;
	const struct node *value;
	size_t lookups;
};

/* The file may come from another key, and so bring the secret along. */
static bool holds_secret_of_file(const struct search *search, const char *name)
{
	const struct assignments *all = search->load->assignments;

	for (const struct assignment *each = all->items; each < all->items + all->count; each++)
		if (each->definition.is_secret && strcasecmp(each->definition.name, name) == 0 &&
		    strcmp(node_flat_text(each->value), SECRET_PLACEHOLDER) != 0 &&
		    holds(search->value, each->value))
			return true;
	return false;
}

/* The name of a secret source, direct or not, that the value holds; or NULL. */
static const char *find_secret(struct search *search, const char *path, const mb_record *dependent)
{
	const mb_record *text = record_reference(dependent);
	const char *rest = text ? node_flat_text(record_node(text)) : "";

	for (struct placeholder source;
	     reference_next(&rest, &source) && search->lookups++ < MOST_LOOKUPS;) {
		const char *key = source.path ? source.path : path;
		OWNED mb_record *record = read_record(key, source.name);

		if ((key == search->load->path && holds_secret_of_file(search, source.name)) ||
		    (record && record->attributes & MB_ATTRIBUTE_SECURE &&
		     !record_is_secret(record) && holds(search->value, record_node(record))))
			return source.name;

		const char *found = find_secret(search, key, record);

		if (found)
			return found;
	}
	return NULL;
}

static void refuse_secret_in_clear(const struct reload *load, const struct assignment *assignment,
				   const mb_record *dependent)
{
	if (assignment->definition.is_secret || load->is_forced)
		return;

	const char *secret =
		find_secret(&(struct search){ load, assignment->value, 0 }, load->path, dependent);

	if (!secret)
		return;
	failure.hint = "Leave it out, write it as a reference, or name it after --secret. "
		       "--force stores it as it is.";
	add_failure_at(source_place(load->source, assignment->value),
		       "%s is a reference, and this would put its secret %s in the clear",
		       assignment->definition.name, secret);
}

void keep_references(const struct reload *load)
{
	OWNED mb_records *records = NULL;
	json_auto_t *indexes = json_object();
	const struct assignments *all = load->assignments;
	struct assignments kept = *all;

	check(mb_get_all_data(session(), MB_ROOT, load->path, MB_INHERIT | MB_PARTIAL_PATH, 0,
			      MB_NONE, &records));
	for (size_t i = 0; i < records->count; i++)
		if (records->items[i].reference)
			json_object_set_new(indexes, records->items[i].name,
					    json_integer((json_int_t)i));
	kept.items = scratch_allocate((all->count + 1) * sizeof(*kept.items));
	kept.count = 0;
	for (const struct assignment *each = all->items; each < all->items + all->count; each++) {
		const char *name = each->definition.name;
		const json_t *index = json_object_get(indexes, name);

		if (index && each->value->kind != NODE_NULL && !each->value->is_exact &&
		    !node_has_reference(each->value) && is_result(load, each)) {
			notice("%s: this is the result of %s, which stays a reference; 'mbctl set' "
			       "replaces that",
			       place_text(source_place(load->source, each->value)), name);
			plan_add(load->plan, "KEEPDATA", load->path, name);
			continue;
		}
		if (index && !node_has_reference(each->value))
			refuse_secret_in_clear(load, each,
					       &records->items[json_integer_value(index)]);
		kept.items[kept.count++] = *each;
	}
	*load->assignments = kept;
}
