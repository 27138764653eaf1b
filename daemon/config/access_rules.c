/* Reads the `access` list. Names become ids here, so that no request waits for a look-up. */
#include "daemon/config/access_rules.h"

#include "daemon/base/memory.h"
#include "daemon/model/tree/path.h"
#include "protocol/text.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>

enum {
	RULE_PATH,
	RULE_USERS,
	RULE_GROUPS,
	RULE_ALLOW,
	RULE_SUBTREE,
	RULE_KEY_COUNT,
};

static const char *const rule_keys[RULE_KEY_COUNT] = { "path", "users", "groups", "allow",
						       "subtree" };

/* In the order of the bits of `enum right`. */
static const char *const right_names[] = { "read", "write", "secrets", "propose" };

struct rules_reader {
	struct shape_error *error;
	struct buffer *unknown;
	struct access *access;
	const struct limits *limits;
	size_t name_count; /* bounds the work that aliases can ask for */
};

/* `look_up` returns an errno value, which is ENOENT if there is no such name. */
struct account_kind {
	const char *name;
	int (*look_up)(const char *name, struct buffer *room, id_t *id);
};

struct ids {
	id_t *items;
	size_t count;
};

static int look_up_user(const char *name, struct buffer *room, id_t *id)
{
	struct passwd entry, *found;
	int failure = getpwnam_r(name, &entry, room->data, room->capacity, &found);

	if (!found)
		return failure ? failure : ENOENT;
	*id = found->pw_uid;
	return 0;
}

static int look_up_group(const char *name, struct buffer *room, id_t *id)
{
	struct group entry, *found;
	int failure = getgrnam_r(name, &entry, room->data, room->capacity, &found);

	if (!found)
		return failure ? failure : ENOENT;
	*id = found->gr_gid;
	return 0;
}

static const struct account_kind user_kind = { "user", look_up_user };
static const struct account_kind group_kind = { "group", look_up_group };

static int look_up(const struct account_kind *kind, const char *name, id_t *id)
{
	CLEANUP(buffer_deinit) struct buffer room = { 0 };
	int failure = ERANGE;

	/* A group's entry holds all of its members. */
	for (size_t size = 4 * KIB; failure == ERANGE && size <= 64 * MIB; size *= 4) {
		buffer_reserve(&room, size);
		failure = kind->look_up(name, &room, id);
	}
	return failure;
}

/* Leaves `*id` alone for a name that is added to `unknown`. */
static bool read_id(struct buffer *unknown, struct shape_error *error, const struct node *node,
		    const struct account_kind *kind, id_t *id)
{
	const char *name = shape_text(node, kind->name, error);
	uint64_t number;

	if (!name)
		return false;
	if (text_to_number(span_of(name), &number)) {
		*id = (id_t)number;
		return number < (id_t)-1 ||
		       shape_fail(error, node, "%s is too large for a %s id", name, kind->name);
	}

	int failure = look_up(kind, name, id);

	if (failure == 0)
		return true;
	if (failure == ENOENT)
		shape_error_format(error, node->position, "there is no %s \"%.*s\"%s", kind->name,
				   QUOTE(span_of(name)),
				   strchr(name, ',') ? "; write a list as [a, b]" : "");
	else
		shape_error_format(error, node->position, "cannot look up the %s \"%.*s\": %s",
				   kind->name, QUOTE(span_of(name)), strerror(failure));
	if (unknown)
		buffer_printf(unknown, "%sline %u: %s", unknown->size ? "; " : "",
			      node->position.line, error->message);
	return unknown != NULL;
}

bool config_read_user(struct buffer *unknown, struct shape_error *error, const struct node *node,
		      uid_t *user)
{
	return read_id(unknown, error, node, &user_kind, user);
}

void config_find_user(const char *name, uid_t *user)
{
	look_up(&user_kind, name, user);
}

static void ids_deinit(struct ids *ids)
{
	free(ids->items);
}

static bool read_ids(struct rules_reader *reader, const struct node *list,
		     const struct account_kind *kind, struct ids *ids)
{
	for (const struct node *item = NULL; (item = shape_item(list, item));) {
		id_t id = (id_t)-1;

		if (++reader->name_count > CONFIG_MOST_NAMES)
			return shape_fail(reader->error, item,
					  "the rules name more than %d users and groups",
					  CONFIG_MOST_NAMES);
		if (!read_id(reader->unknown, reader->error, item, kind, &id))
			return false;
		if (id == (id_t)-1)
			continue;
		ids->items = memory_extend(ids->items, ids->count, sizeof(*ids->items));
		ids->items[ids->count++] = id;
	}
	return true;
}

static bool read_rights(struct shape_error *error, const struct node *list, unsigned *rights)
{
	const struct names names = { "right", right_names, COUNT_OF(right_names), false };
	size_t bit;

	for (const struct node *item = NULL; (item = shape_item(list, item));) {
		if (!shape_choice(item, names, &bit, error))
			return false;
		if (*rights & 1U << bit)
			return shape_fail(error, item, "%s is given twice", right_names[bit]);
		*rights |= 1U << bit;
	}
	return true;
}

static bool read_path(struct rules_reader *reader, const struct node *node, struct buffer *path)
{
	struct error cause;
	const char *text = shape_text(node, "path", reader->error);

	if (!text)
		return false;
	return path_resolve("/", span_of(text), reader->limits, path, &cause) ||
	       shape_fail(reader->error, node, "path: %s", cause.text);
}

static bool read_rule(struct rules_reader *reader, const struct node *node)
{
	const struct names keys = { "key", rule_keys, RULE_KEY_COUNT, false };
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	CLEANUP(ids_deinit) struct ids users = { 0 };
	CLEANUP(ids_deinit) struct ids groups = { 0 };
	const struct node *values[RULE_KEY_COUNT];
	struct shape_error *error = reader->error;
	size_t earlier_names = reader->name_count;
	unsigned rights = 0;
	bool subtree = true;

	if (!shape_map(node, "a rule", keys, values, error))
		return false;
	if (!values[RULE_PATH])
		return shape_fail(error, node, "this rule has no path");
	if (!read_path(reader, values[RULE_PATH], &path) ||
	    !read_ids(reader, values[RULE_USERS], &user_kind, &users) ||
	    !read_ids(reader, values[RULE_GROUPS], &group_kind, &groups) ||
	    !read_rights(error, values[RULE_ALLOW], &rights) ||
	    (values[RULE_SUBTREE] && !shape_switch(values[RULE_SUBTREE], &subtree, error)))
		return false;
	if (reader->name_count == earlier_names)
		return shape_fail(error, node, "this rule names no users and no groups");
	if (rights == 0)
		return shape_fail(error, node, "this rule allows nothing; add allow: [read]");

	struct access_rule rule = {
		.path = buffer_string(&path),
		.users = users.items,
		.user_count = users.count,
		.groups = groups.items,
		.group_count = groups.count,
		.rights = rights,
		.is_one_key = !subtree,
	};

	access_add(reader->access, &rule);
	return true;
}

bool config_read_access(struct access *access, const struct limits *limits, struct buffer *unknown,
			struct shape_error *error, const struct node *rules)
{
	struct rules_reader reader = {
		.error = error, .unknown = unknown, .access = access, .limits = limits
	};

	for (const struct node *rule = NULL; (rule = shape_item(rules, rule));)
		if (!read_rule(&reader, rule))
			return false;
	return true;
}
