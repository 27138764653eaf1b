/* apply: checks the shape of a file of keys, and sends all of it. For a folder, see folder/. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/document.h"
#include "client/mbctl/folder/folder.h"
#include "client/mbctl/formats/formats.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/plan.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/definitions.h"
#include "client/mbctl/settings/load_report.h"
#include "client/mbctl/settings/merging.h"
#include "client/mbctl/values.h"

#include "client/mbctl/format.h"
#include "client/mbctl/settings/references.h"
#include "client/mbctl/settings/widening.h"
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

struct entry {
	const char *folded;
	const struct node *node;
};

static bool check_items(const struct node *list)
{
	NODE_EACH (item, list)
		if (!node_expect(item, NODE_SCALAR))
			return false;
	return true;
}

/* {hide: true}, as dump prints a null. */
static bool is_null_record(const struct node *value)
{
	const struct node *only = value->kind == NODE_MAP ? value->first : NULL;

	return only && !only->next && strcmp(only->name, "hide") == 0 &&
	       only->kind == NODE_SCALAR && strcmp(only->text, "true") == 0;
}

/* The text or the items in {ref, spelling}, as dump prints a reference without a tag; or NULL. */
static const struct node *reference_in(const struct node *value)
{
	const struct node *text = value->kind == NODE_MAP ? node_find(value, "ref") : NULL;

	return text && (text->kind == NODE_SCALAR || text->kind == NODE_LIST) ? text : NULL;
}

/* A value with its id, type and the like, as dump prints one that the schema does not describe. */
static bool check_record(const struct node *record)
{
	static const char *const names[] = { "id",    "type",	"user_type", "attributes",
					     "value", "sealed", "spelling",  NULL };
	const struct node *value = node_find(record, "value");

	if (is_null_record(record))
		return true;
	if (reference_in(record))
		return node_expect_names(record, (const char *[]){ "ref", "spelling", NULL }) &&
		       node_expect(node_find(record, "spelling"), NODE_SCALAR) &&
		       check_items(reference_in(record));
	if (value && node_has_reference(record))
		return add_failure_at(
			node_place(record),
			"write the reference without this map, or as {ref, spelling}");
	if (!value && !strchr(record->name, '/'))
		failure.hint = "A json value is written here as text, in quotes.";
	if (!value)
		return add_failure_at(
			node_place(record),
			"%s is a map without a value; if it is a child key, write its "
			"whole path at the top level",
			record->name);
	if (!node_expect_names(record, names) ||
	    (value->kind == NODE_MAP && !node_expect(value, NODE_SCALAR)))
		return false;
	if (node_find(record, "spelling") && node_count(record) > 2)
		return add_failure_at(node_place(record),
				      "%s has a spelling, which goes only with a value",
				      record->name);
	NODE_EACH (part, record)
		if (part != value && !text_is(span_of(part->name), "sealed") &&
		    !node_expect(part, NODE_SCALAR))
			return false;
	return check_items(value);
}

/* A scope may have both `port` and `PORT`. With no daemon to ask, they count as a duplicate. */
static bool are_two_properties(const struct node *key, const char *one, const char *other)
{
	CLEANUP(definitions_deinit)
	struct definitions scope =
		definitions_try(session_try_socket() ? session() : NULL, key_normalize(key->name));

	session_close();
	return definition_exact(&scope, one) && definition_exact(&scope, other);
}

/* A value of the wrong shape becomes a null, so that the rest can still be tried. */
static bool check_key(const struct node *key)
{
	if (key->kind == NODE_SCALAR || !*key->name)
		return add_failure_at(node_place(key),
				      "expected a key's path with a map of its properties");
	if (!node_expect(key, NODE_MAP))
		return false;
	node_refuse_duplicates(key, are_two_properties);
	NODE_EACH (value, key)
		if (!(value->kind == NODE_MAP ? check_record(value) : check_items(value)))
			((struct node *)value)->kind = NODE_NULL;
	return true;
}

/* A path need not start with a slash, but then a file that has none is likely of another kind. */
static bool has_paths(const struct node *root)
{
	NODE_EACH (key, root)
		if (strchr(key->name, '/'))
			return true;
	return !root->first;
}

static void refuse_settings_file(const struct node *root)
{
	NODE_EACH (key, has_paths(root) ? NULL : root) {
		bool is_setting = key->kind == NODE_SCALAR || key->kind == NODE_LIST;

		NODE_EACH (value, key)
			is_setting |= value->kind == NODE_MAP && !node_find(value, "value");
		if (is_setting) {
			failure.hint = LOAD_HINT;
			fail_at(node_place(key),
				"expected a key's path with a map of its properties");
		}
	}
}

static int compare_entries(const void *a, const void *b)
{
	return strcmp(((const struct entry *)a)->folded, ((const struct entry *)b)->folded);
}

/* By folded path, and so parents first. The last has no node. */
static struct entry *read_entries(const struct node *root)
{
	size_t count = 0;

	refuse_settings_file(root);
	NODE_EACH (key, root)
		count++;

	struct entry *entries = scratch_allocate((count + 1) * sizeof(*entries)), *end = entries;

	NODE_EACH (key, root)
		if (check_key(key))
			*end++ = (struct entry){ key_fold(key_normalize(key->name)), key };
	qsort(entries, (size_t)(end - entries), sizeof(*entries), compare_entries);
	/* The same name twice has been reported already. */
	for (const struct entry *entry = entries + 1; entry < end; entry++)
		if (compare_entries(entry - 1, entry) == 0 &&
		    strcasecmp(entry[-1].node->name, entry->node->name) != 0)
			add_failure_at(node_place(entry->node), "this key is also on line %u",
				       entry[-1].node->name_position.line);
	return entries;
}

/* The property that a value in the file is for: its id if it gives one, else its name. */
static const char *property_of(const struct node *value)
{
	const struct node *id = value->kind == NODE_MAP ? node_find(value, "id") : NULL;

	return id && strcmp(id->text, "0") != 0 ? property_by_id(id->text) : value->name;
}

static const char *header_word(const struct node *map, const char *name)
{
	const struct node *node = node_find(map, name);

	return node ? node->text : "-";
}

/* The daemon would take the one item of [5] for the whole of a json value. */
static bool is_json_in_brackets(const char *path, const struct node *value)
{
	if (value->kind != NODE_LIST || !value->first || value->first->next ||
	    !json_parse_value(value->first->text))
		return false;

	CLEANUP(definitions_deinit)
	struct definitions scope = definitions_try(session(), path);
	const struct definition *definition = definition_find(&scope, value->name);

	return definition && definition->syntax == SYNTAX_JSON;
}

static void plan_reference(struct plan *plan, const char *path, const struct node *value)
{
	const struct node *text = reference_in(value) ? reference_in(value) : reference_pack(value);
	struct request request = { 0 };

	if (reference_in(value) && node_find(value, "spelling"))
		request_add(&request, "LOADDATA", path, value->name, "+ref", "",
			    header_word(value, "spelling"));
	else
		request_add(&request, "SETREFERENCE", "0", path, value->name);
	if (text->kind == NODE_SCALAR)
		request_add(&request, text->text);
	NODE_EACH (item, text)
		request_add(&request, item->text);
	plan_add_request(plan, &request);
}

static bool has_secret(const char *path, const char *property)
{
	OWNED mb_record *record = NULL;

	return mb_get_record(session(), MB_ROOT, path, property, MB_INHERIT | MB_PARTIAL_PATH,
			     &record) == MB_OK &&
	       record->attributes & MB_ATTRIBUTE_SECURE;
}

static void plan_value(struct plan *plan, const char *path, const struct node *value,
		       bool is_forced)
{
	const struct node *data = value->kind == NODE_MAP ? node_find(value, "value") : value;
	struct request request = { 0 };

	plan->origin.place = node_place(value);
	if (is_null_record(value)) {
		plan_add(plan, "SETNULL", "0", path, value->name);
		return;
	}
	if (reference_in(value) || node_has_reference(value)) {
		plan_reference(plan, path, value);
		return;
	}
	if (data->kind == NODE_NULL) {
		plan_add(plan, "KEEPDATA", path, property_of(value));
		return;
	}
	if (node_is_blank(data) && !is_forced && has_secret(path, property_of(value))) {
		notice(BLANK_SECRET, place_text(node_place(value)), value->name);
		plan_add(plan, "KEEPDATA", path, property_of(value));
		return;
	}
	if (is_json_in_brackets(path, value))
		add_failure_at(node_place(value),
			       "%s is json, which is written here as text, in quotes", value->name);
	if (data == value)
		request_add(&request, "SETDATA", "0", path, value->name);
	else if (node_find(value, "spelling"))
		request_add(&request, "LOADDATA", path, value->name, "", "",
			    header_word(value, "spelling"));
	else
		request_add(&request, "SETRECORD", "0", path, property_of(value),
			    header_word(value, "type"), header_word(value, "user_type"),
			    header_word(value, "attributes"));
	if (data->kind == NODE_SCALAR)
		request_add(&request, data->text);
	NODE_EACH (item, data)
		request_add(&request, item->text);
	plan_add_request(plan, &request);
}

/* A guessed int becomes a float. `scope` is kept for the next key, since it may be large. */
static void plan_widening(struct plan *plan, const struct node *key, struct definitions *scope)
{
	const char *path = key_normalize(key->name);
	bool is_fetched = scope->scope && key_below(scope->scope, path);

	NODE_EACH (value, key) {
		if (value->kind != NODE_SCALAR || !has_fraction(value->text))
			continue;
		if (!is_fetched) {
			definitions_deinit(scope);
			*scope = definitions_try(session(), path);
			is_fetched = true;
		}

		const struct definition *definition = definition_find(scope, value->name);

		plan->origin = (struct origin){ .place = node_place(value) };
		if (definition && definition->syntax == SYNTAX_INT)
			plan_retype_in(plan, scope, value->name, value->text);
	}
}

/* The key's type goes first, since in a scope it decides which global names the key takes. */
static void plan_key(struct plan *plan, const struct node *key, const struct invocation *invocation)
{
	const char *path = key_normalize(key->name);

	plan->origin = (struct origin){ .place = node_place(key) };
	plan_if_unchanged(plan, invocation, path, false);
	plan->origin.needs = plan_add(plan, "MAKEKEY", path);
	for (int is_type = 1; is_type >= 0; is_type--)
		NODE_EACH (value, key)
			if ((strcasecmp(value->name, "KeyType") == 0) == is_type)
				plan_value(plan, path, value,
					   option_given(invocation, OPTION_FORCE));
}

static const struct node *read_keys(struct text_file file)
{
	const struct file_format *format = format_of_file(file.name);

	if (format && !(format->traits & HAS_TYPES))
		failure.hint = LOAD_HINT;

	const struct node *root = document_read_with_references(
		file, "a map from the paths of keys to their properties, as 'mbctl dump' prints");

	failure.hint = NULL;
	return root;
}

static int apply_file(const struct invocation *invocation)
{
	const char *prune = option_text(invocation, OPTION_PRUNE);
	struct text_file file = text_file_of(invocation->arguments[0], invocation);
	struct plan plan = { 0 };
	CLEANUP(definitions_deinit) struct definitions scope = { 0 };

	if (prune && !*prune)
		fail_usage(invocation, "--prune needs a key's path");
	for (const struct entry *entry = read_entries(read_keys(file)); entry->node; entry++) {
		plan_widening(&plan, entry->node, &scope);
		plan_key(&plan, entry->node, invocation);
	}
	if (prune) {
		plan.origin = (struct origin){ 0 };
		plan_if_unchanged(&plan, invocation, key_normalize(prune), true);
		plan_add(&plan, "PRUNE", key_normalize(prune), "KEYS");
	}

	OWNED mb_outcome *outcome = plan_commit(&plan, invocation);

	if (!json_output)
		outcome->number = 0;
	print_settings_outcome(outcome, option_given(invocation, OPTION_DRY_RUN));
	return EXIT_DONE;
}

#define FOR_FILE (WITH(PRUNE) | WITH(IF_UNCHANGED))
#define FOR_FOLDER (WITH(ONLY) | WITH(DECRYPT) | WITH(OVERWRITE_DRIFT) | WITH(DEFINE))

static int run_apply(const struct invocation *invocation)
{
	const char *name = invocation->arguments[0];
	bool is_for_folder = is_folder(name);

	if (strcmp(name, "-") != 0 && access(name, F_OK) != 0)
		fail(EXIT_INVALID, "cannot read %s: %s", name, strerror(errno));
	for (const struct given_option *given = invocation->options; given; given = given->next)
		if (option_in(is_for_folder ? FOR_FILE : FOR_FOLDER, given->option))
			fail_usage(invocation, "--%s is for a %s, and %s is none",
				   option_rows[given->option].name,
				   is_for_folder ? "file" : "folder", name);
	return is_for_folder ? folder_apply(name, invocation) : apply_file(invocation);
}

const struct verb apply_verbs[] = {
	{ .name = "apply",
	  .arguments = "FILE|DIR",
	  .options = WITH(ENCODING) | FOR_FILE | FOR_FOLDER | WITH_PLAN,
	  .summary = "make the tree match a folder in git, or a file of keys",
	  .details = "A folder is as dump --to writes it. Each scope in it is made equal to it, "
		     "but no secret is removed. It is refused if it would overwrite drift, which "
		     "is what another route has written. "
		     "A file, or standard input for -, has the shape that dump prints. It is "
		     "committed whole or not at all, and applying it again changes nothing. A null "
		     "leaves the value as it is. The schema gives each value its type, so \"no\" "
		     "and \"007\" stay text where text is expected. YAML aliases are refused. "
		     "--prune leaves secrets alone. For an application's own file, see load.",
	  .examples = "dump /apps/shop > keys.yaml\n"
		      "apply keys.yaml --dry-run\n"
		      "apply keys.yaml --prune /apps/shop\n"
		      "dump /apps/shop --to config\n"
		      "apply config --only /apps/shop/prod --dry-run --exit-code",
	  .run = run_apply },
	{ 0 },
};
