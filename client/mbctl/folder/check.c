/*
 * check DIR. The private daemon refuses no broken reference, since the files come one at a time, so
 * it is asked at the end. What the folder is not meant to have is only worth a warning.
 */
#include "client/common/replies.h"
#include "client/mbctl/folder/folder.h"
#include "client/mbctl/folder/staging.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/lacks.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/settings/definitions.h"

struct checking {
	const struct invocation *invocation;
	struct folder folder;
	struct written_references references;
};

#define KEY_EACH(each, folder) \
	for (const struct folder_key *each = (folder)->keys; \
	     each < (folder)->keys + (folder)->count; each++)

static const struct folder_key *find_key(const struct folder *folder, const char *path)
{
	KEY_EACH (key, folder)
		if (key_below(key->path, path) && key_below(path, key->path))
			return key;
	return NULL;
}

/* The line of the reference that is in force, or else the file that should have a value. */
static struct place place_of(const struct checking *checking, const struct lack *lack)
{
	const mb_problem *problem = &lack->problem;
	bool is_required = problem->code == MB_DATA_NOT_FOUND && !*lack->source;
	const struct folder_key *key = find_key(&checking->folder, problem->path);

	/* Parents come first. */
	for (size_t i = checking->references.count; i-- > 0 && !is_required;) {
		const struct written_reference *each = &checking->references.items[i];

		if (strcmp(each->name, problem->property) == 0 &&
		    key_below(each->path, problem->path))
			return each->place;
	}
	if (!key)
		return (struct place){ .file = checking->folder.name };
	return (struct place){ .file = key->files[VALUES_FILE] ? key->files[VALUES_FILE]
							       : key->folder };
}

/* Such as apps/shop/prod alone. Only the daemon knows whether it is a part of a scope. */
static bool may_lie_in_scope(const struct folder_key *top)
{
	return !top->files[SCHEMA_FILE] && !key_is_root(key_ancestor(top->path, 2));
}

/* Why the value may well be there once the folder is applied, or NULL. */
static const char *excuse_for(const struct checking *checking, const struct lack *lack)
{
	const char *path = *lack->source ? lack->source_path : lack->problem.path;
	const char *name = *lack->source ? lack->source : lack->problem.property;
	const struct folder_key *top = NULL;
	bool is_covered = find_key(&checking->folder, path), has_secrets_file = false;

	KEY_EACH (key, &checking->folder) {
		if (!key_below(key->path, path))
			continue;
		top = key->is_top ? key : top;
		is_covered |= key->is_whole;
		has_secrets_file |= key->files[SECRETS_FILE] != NULL;
	}
	if (!is_covered)
		return scratch_printf("%s is outside %s", path,
				      option_given(checking->invocation, OPTION_ONLY)
					      ? "what --only takes"
					      : "the folder");

	CLEANUP(definitions_deinit) struct definitions scope = definitions_fetch(path);
	const struct definition *definition = definition_find(&scope, name);

	if (definition && definition->is_secret)
		return "a secret need not be in the folder";
	if (has_secrets_file && !option_given(checking->invocation, OPTION_DECRYPT))
		return "a secrets.yaml was left out";
	if (top && may_lie_in_scope(top))
		return scratch_printf("%s has no schema.yaml, and may inherit it", top->path);
	return NULL;
}

static struct folder_problem judge(const struct checking *checking, const struct lack *lack)
{
	mb_problem problem = lack->problem;
	struct place place = place_of(checking, lack);
	const char *excuse = problem.code == MB_DATA_NOT_FOUND ? excuse_for(checking, lack) : NULL;

	problem.line = (uint32_t)place.line;
	problem.column = (uint32_t)place.column;
	if (excuse) {
		problem.is_error = false;
		problem.message =
			scratch_printf("not checked, since %s: %s", excuse, problem.message);
	}
	return (struct folder_problem){ place.file, problem };
}

const struct folder_problem *folder_check(const char *name, const struct invocation *invocation)
{
	struct checking checking = { invocation, .folder = folder_scan(name, invocation) };
	struct buffer all = { 0 };

	checking.references = folder_stage(&checking.folder, invocation, NULL, false);

	struct open_key root = snapshot_open("/", 0);

	/* Key by key, or what is excused could fill the daemon's list before a mistake comes. */
	KEY_EACH (key, &checking.folder) {
		struct lacks lacks = lacks_fetch(&root, key->path, false);

		for (size_t i = 0; i < lacks.count; i++) {
			struct folder_problem problem = judge(&checking, &lacks.items[i]);

			buffer_append(&all, &problem, sizeof(problem));
		}
	}
	mb_abort_key(session(), root.handle);
	buffer_append(&all, &(struct folder_problem){ 0 }, sizeof(struct folder_problem));
	return (const void *)scratch_take(&all);
}
