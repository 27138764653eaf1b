/* Turns a request's words into handles, keys, properties and numbers, and checks rights. */
#include "daemon/server/commands/arguments.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/server/commands/change/operations.h"
#include "daemon/server/commit/guard.h"
#include "daemon/server/handle.h"

#define UNKNOWN_NAME "UnknownName_"

enum {
	HINTS_PER_SECOND = 32 /* for one connection */
};

bool call_may(const struct call *call, const char *path, unsigned rights)
{
	const struct credentials *peer = &call->session->peer;

	return peer->administrator || (access_rights(call->access, peer, path) & rights) == rights;
}

bool call_require(struct call *call, const char *path, unsigned rights)
{
	if (rights == RIGHT_WRITE && !call_may(call, path, rights) &&
	    call_may(call, path, RIGHT_PROPOSE))
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "user %s may not change %s, but may propose a change as a draft "
				 "(--draft NAME)",
				 call->session->author.user, path);
	return call_may(call, path, rights) ||
	       call_fail(call, STATUS_ACCESS_DENIED, "user %s may not %s %s",
			 call->session->author.user,
			 rights & RIGHT_SECRETS ? "see the secrets of"
			 : rights & RIGHT_WRITE ? "change"
						: "read",
			 path);
}

bool call_may_subtree(const struct call *call, const char *path, unsigned rights)
{
	return (access_subtree_rights(call->access, &call->session->peer, path) & rights) == rights;
}

bool call_require_subtree(struct call *call, const char *path, unsigned rights)
{
	return call_may_subtree(call, path, rights) ||
	       (call_require(call, path, rights) &&
		call_fail(call, STATUS_ACCESS_DENIED,
			  "user %s may %s %s, but not all the keys below it",
			  call->session->author.user, rights & RIGHT_WRITE ? "change" : "read",
			  path));
}

bool call_drafts_blindly(const struct call *call, const char *path)
{
	return call_has(call->operations ? call->operations->call : call, OPTION_DRAFT) &&
	       !call_may_subtree(call, path, RIGHT_SECRETS);
}

bool call_reads_into(const struct call *call, const char *path)
{
	return access_reaches_into(call->access, &call->session->peer, path, RIGHT_READ);
}

static bool require_for_command(struct call *call, const struct target *target, unsigned rights)
{
	return call->command->traits & ONE_KEY
		       ? call_require(call, target->path.data, rights)
		       : call_require_subtree(call, target->path.data, rights);
}

static bool find_handle(const struct call *call, struct span text, struct handle **handle)
{
	uint64_t number = call->session->last_handle;

	*handle = NULL;
	if (text.size == 1 && text.data[0] == '0')
		return true;
	/* The library writes a batch before it knows whether that goes under a handle. */
	if (call->operations)
		return text_is(text, "LAST");
	if (text_to_number(text, &number) || text_is(text, "LAST"))
		*handle = handle_find(call->session, number);
	return *handle != NULL;
}

bool argument_path(struct call *call, struct span text, struct target *target)
{
	const struct handle *handle = target->handle;

	target->depth = handle ? handle->depth : 0;
	target->root = handle ? handle_view(handle) : call->snapshot->tree;
	return path_resolve(handle ? handle->path : "/", text, call->limits, &target->path,
			    &call->error);
}

static bool resolve(struct call *call, int handle, int path, unsigned rights, struct target *target)
{
	target->handle = NULL;
	if (handle >= 0 && !find_handle(call, call->arguments[handle], &target->handle))
		return call_fail(call, STATUS_INVALID_HANDLE,
				 call->operations
					 ? "an operation has the handle 0, not \"%.*s\""
					 : "\"%.*s\" is not an open handle of this connection",
				 QUOTE(call->arguments[handle]));
	if (call->operations)
		target->handle = call->handle;
	if (target->handle && target->handle->seen.tree)
		call->snapshot = &target->handle->seen;
	return argument_path(call, path >= 0 ? call->arguments[path] : span_of(""), target) &&
	       require_for_command(call, target, rights);
}

static bool require_writer(struct call *call, const struct target *target)
{
	return handle_can_write(target->handle) ||
	       call_fail(call, STATUS_ACCESS_DENIED, "%s needs a handle that is open for writing",
			 call->command->name);
}

static bool changes_target(const struct call *call)
{
	return call->command->to_handle < 0 || call_has(call, OPTION_MOVE);
}

bool arguments_resolve(struct call *call)
{
	const struct command *command = call->command;
	const struct snapshot *present = call->snapshot;
	bool names_handle =
		command->handle >= 0 && !(command->traits & ADMINISTRATIVE); /* not its own */

	if (!names_handle && command->path < 0)
		return true;
	if (!resolve(call, command->handle, command->path, command->traits & RIGHTS_ALL,
		     &call->target))
		return false;
	if (command->to_handle >= 0) /* the source may be of another time than the destination */
		call->snapshot = present;
	if (!(command->traits & CHANGES_WORKING_COPY))
		return command->to_handle < 0 || resolve(call, command->to_handle, command->to_path,
							 RIGHT_READ, &call->destination);
	if (changes_target(call) && !(require_writer(call, &call->target) &&
				      require_for_command(call, &call->target, RIGHT_WRITE)))
		return false;
	return command->to_handle < 0 || (resolve(call, command->to_handle, command->to_path,
						  RIGHT_WRITE, &call->destination) &&
					  require_writer(call, &call->destination));
}

static void fail_handle(struct call *call, int place)
{
	struct handle *handle = NULL;

	if (place < 0 || (size_t)place >= call->count ||
	    !find_handle(call, call->arguments[place], &handle) || !handle_can_write(handle) ||
	    handle->failure)
		return;
	handle->failure = memory_new(sizeof(struct error));
	*handle->failure = call->error;
}

void arguments_fail_handles(struct call *call)
{
	const struct command *command = call->command;

	if (command && strcmp(command->name, "OPENKEY") == 0)
		call->session->last_handle = 0;
	if (!command || !(command->traits & CHANGES_WORKING_COPY) ||
	    call->error.status == STATUS_ALREADY_EXISTS ||
	    call->error.status == STATUS_DATA_NOT_FOUND)
		return;
	if (changes_target(call))
		fail_handle(call, command->handle);
	fail_handle(call, command->to_handle);
}

bool argument_number(struct call *call, struct span text, const char *what, uint64_t *number)
{
	return (text_to_number(text, number) && *number <= INT64_MAX) ||
	       call_fail(call, STATUS_INVALID_DATA, "%s must be a whole number, not \"%.*s\"", what,
			 QUOTE(text));
}

uint64_t checked_number(const struct call *call, size_t index)
{
	uint64_t number = 0;

	text_to_number(call->arguments[index], &number);
	return number;
}

bool option_number(struct call *call, enum option option, uint64_t *number)
{
	return !call_has(call, option) ||
	       argument_number(call, call->options[option], option_name(option), number);
}

struct span option_text(const struct call *call, enum option option)
{
	return call_has(call, option) ? call->options[option] : (struct span){ 0 };
}

bool argument_message(struct call *call, struct span text)
{
	if (text.size > MESSAGE_MOST_BYTES)
		return call_fail(call, STATUS_LIMIT_EXCEEDED, "a message has at most %d bytes",
				 MESSAGE_MOST_BYTES);
	return text_check(text, &call->error) || error_prefix(&call->error, "the message: ");
}

bool argument_version(struct call *call, struct span text, struct version *version)
{
	const char *dot = memchr(text.data, '.', text.size);
	size_t size = dot ? (size_t)(dot - text.data) : text.size;

	version->minor = 0;
	return (text_to_number((struct span){ text.data, size }, &version->major) &&
		(!dot || text_to_number((struct span){ dot + 1, text.size - size - 1 },
					&version->minor))) ||
	       call_fail(call, STATUS_INVALID_DATA,
			 "a version is MAJOR or MAJOR.MINOR, not \"%.*s\"", QUOTE(text));
}

bool argument_moment(struct call *call, struct span text, struct moment *moment)
{
	const char *colon = memchr(text.data, ':', text.size);
	struct span kind = { text.data, colon ? (size_t)(colon - text.data) : 0 };

	if (call->services->file)
		return call_fail(call, STATUS_VERSION_NOT_FOUND,
				 "a file that is opened with --file has no past");
	moment->is_time = text_is(kind, "time");
	if (!colon || (!moment->is_time && !text_is(kind, "change")))
		return call_fail(call, STATUS_INVALID_DATA,
				 "a moment is change:NUMBER or time:MICROSECONDS, not \"%.*s\"",
				 QUOTE(text));
	return argument_number(call, (struct span){ colon + 1, text.size - kind.size - 1 },
			       moment->is_time ? "the time" : "the change number", &moment->value);
}

/* Each hint is a pass over all names, so a flood of unknown ones would hold the loop. */
static bool may_have_hint(struct session *session)
{
	uint64_t second = uv_hrtime() / 1000000000;

	if (session->hints_second != second) {
		session->hints_second = second;
		session->hints = 0;
	}
	return session->hints++ < HINTS_PER_SECOND;
}

bool refuse_unknown_name(struct call *call, const struct key *scope, struct span name)
{
	const struct flag *flag = NULL;
	struct error unknown;

	if (may_have_hint(call->session))
		definitions_unknown_name((struct definitions){ call->snapshot->schema, scope },
					 name, &unknown);
	else
		suggestion_refuse(&(struct suggestion){ .typed = name }, "property", &unknown);
	call->broken_rule = RULE_NAME;
	/* Under /LM the names are IIS's, and an unknown one is a typo. */
	if (!scope && (call->command->path < 0 || path_below("/LM", call->target.path.data)))
		return call_fail(call, unknown.status, "%s", unknown.text);
	return call_fail(call, unknown.status, "%.500s (%s%s)", unknown.text,
			 scope ? "`mbctl set --define` and `mbctl load --define` define new names"
			       : "`mbctl load` defines the names in a file",
			 schema_property_named(call->snapshot->schema, name, &flag)
				 ? "; `--global` means the global property of this name"
				 : "");
}

/* The application would never be given such a value, so the name is more likely a slip. */
static bool check_global_name(struct call *call, const struct lineage *lineage, struct span name,
			      struct named_property *named)
{
	const struct key *key = lineage->complete ? lineage->keys[lineage->count - 1] : NULL;
	size_t origin = 0;

	named->is_stray = !key_lists_property(key, call->snapshot->schema, named->property->id);
	return !named->is_stray || lineage_inherit(lineage, named->property->id, &origin) ||
	       refuse_unknown_name(call, scope_of(lineage, NULL), name);
}

bool argument_property(struct call *call, const struct lineage *lineage, struct span text,
		       struct named_property *named)
{
	const struct key *scope = lineage ? scope_of(lineage, NULL) : NULL;
	const struct schema *schema = call->snapshot->schema;
	struct definitions definitions = { schema, scope };
	const size_t prefix = strlen(UNKNOWN_NAME);
	struct span digits = text;
	uint64_t id = 0;

	named->is_stray = false;
	named->property = definitions_find_name(definitions, text, &named->room, &named->flag);
	if (scope && named->property && !named->property->is_scoped &&
	    !check_global_name(call, lineage, text, named))
		return false;
	if (!named->property) {
		if (text.size > prefix && text_is((struct span){ text.data, prefix }, UNKNOWN_NAME))
			digits = (struct span){ text.data + prefix, text.size - prefix };
		if (!text_to_number(digits, &id) || id > UINT32_MAX)
			return refuse_unknown_name(call, scope, text);
		named->property = definitions_find_id(definitions, (uint32_t)id, &named->room);
		if (!named->property && digits.size == text.size)
			named->property = schema_flag_word(schema, (uint32_t)id, &named->flag);
	}
	named->id = named->property ? named->property->id : (uint32_t)id;
	return true;
}

bool argument_data_type(struct call *call, struct span text, enum data_type *type)
{
	return data_type_parse(text, type) ||
	       call_fail(call, STATUS_INVALID_DATA, "a type is %s, not \"%.*s\"",
			 data_type_choices().text, QUOTE(text));
}

bool argument_user_type(struct call *call, struct span text, uint32_t *user_type)
{
	return user_type_parse(text, user_type) ||
	       call_fail(call, STATUS_INVALID_DATA, "\"%.*s\" is not a user type", QUOTE(text));
}

bool argument_attributes(struct call *call, struct span text, uint8_t *attributes)
{
	return attributes_parse(text, attributes) ||
	       call_fail(call, STATUS_INVALID_DATA,
			 "attributes are INHERIT, SECURE, REFERENCE, VOLATILE and INSERT_PATH, not "
			 "\"%.*s\"",
			 QUOTE(text));
}

bool option_filter(struct call *call, struct value_filter *filter)
{
	*filter = (struct value_filter){ .by_user_type = call_has(call, OPTION_USERTYPE),
					 .by_type = call_has(call, OPTION_TYPE) };
	return (!filter->by_user_type ||
		argument_user_type(call, call->options[OPTION_USERTYPE], &filter->user_type)) &&
	       (!filter->by_type ||
		argument_data_type(call, call->options[OPTION_TYPE], &filter->type));
}

bool filter_passes(const struct value_filter *filter, const struct value *value)
{
	return value->kind == VALUE_PROPERTY &&
	       (!filter->by_user_type || value->user_type == filter->user_type) &&
	       (!filter->by_type || value->type == filter->type);
}

bool refuse_missing_key(struct call *call, const char *path)
{
	return call_fail(call, STATUS_PATH_NOT_FOUND, "there is no key %s", path);
}

bool refuse_missing_value(struct call *call, struct span property)
{
	return call_fail(call, STATUS_DATA_NOT_FOUND, "%s %s %.*s", call->target.path.data,
			 call_has(call, OPTION_INHERIT) ? "neither sets nor inherits"
							: "does not set",
			 QUOTE(property));
}

const struct key *target_key(struct call *call, const struct target *target)
{
	const struct key *key = tree_find(target->root, target->path.data);

	if (!key)
		refuse_missing_key(call, target->path.data);
	return key;
}

const char *target_relative(const struct target *target, const char *path)
{
	struct span name;

	for (size_t i = 0; i < target->depth; i++)
		path_next(&path, &name);
	return strcmp(path, "/") == 0 ? "" : path;
}

bool call_may_change(struct call *call)
{
	/* It could only wait for a lock that the change in question holds. */
	if (guard_is_deciding(call->session->guard))
		return guard_refuse_own_write(&call->error);
	return !call->services->file ||
	       (call->services->file->is_scratch && call->command->id == COMMAND_change) ||
	       call_fail(call, STATUS_ACCESS_DENIED,
			 "a file that is opened with --file cannot be changed");
}
