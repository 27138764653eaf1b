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
static struct place place_of(const struct checking *checking, const mb_problem *problem)
{
	const struct folder_key *key = find_key(&checking->folder, problem->path);

	/* Parents come first. */
	for (size_t i = checking->references.count;
	     i-- > 0 && !strstr(problem->message, "is required");) {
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

struct missing {
	const char *path, *name;
};

/* From the daemon's "its source /path:name has no value" and the like. */
static struct missing missing_in(const mb_problem *problem)
{
	static const char lead[] = "its source ";
	static const char *const endings[] = { " has no value", " is not defined", " is on a key" };
	struct missing missing = { problem->path, problem->property };
	const char *start = strstr(problem->message, lead);

	for (size_t i = 0; start && i < COUNT_OF(endings); i++) {
		char *source = scratch_copy(span_of(start + strlen(lead)));
		char *end = strstr(source, endings[i]);

		if (!end)
			continue;
		*end = '\0';
		if (*source == '/' && strchr(source, ':'))
			missing.path = strsep(&source, ":");
		missing.name = source;
	}
	return missing;
}

/* Why the value may well be there once the folder is applied, or NULL. */
static const char *excuse_for(const struct checking *checking, const mb_problem *problem)
{
	struct missing missing = missing_in(problem);
	bool is_covered = find_key(&checking->folder, missing.path), has_secrets_file = false;

	KEY_EACH (key, &checking->folder) {
		if (!key_below(key->path, missing.path))
			continue;
		is_covered |= key->is_whole;
		has_secrets_file |= key->files[SECRETS_FILE] != NULL;
	}
	if (!is_covered)
		return scratch_printf("%s is outside %s", missing.path,
				      option_given(checking->invocation, OPTION_ONLY)
					      ? "what --only takes"
					      : "the folder");

	CLEANUP(definitions_deinit) struct definitions scope = definitions_fetch(missing.path);
	const struct definition *definition = definition_find(&scope, missing.name);

	if (definition && definition->is_secret)
		return "a secret need not be in the folder";
	if (has_secrets_file && !option_given(checking->invocation, OPTION_DECRYPT))
		return "a secrets.yaml was left out";
	return NULL;
}

static struct folder_problem judge(const struct checking *checking, mb_problem problem)
{
	struct place place = place_of(checking, &problem);
	const char *excuse =
		problem.code == MB_DATA_NOT_FOUND ? excuse_for(checking, &problem) : NULL;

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
	KEY_EACH (top, &checking.folder) {
		if (!top->is_top)
			continue;

		struct open_key key = snapshot_open(top->path, 0);
		struct lacks lacks = lacks_fetch(&key, true);

		mb_abort_key(session(), key.handle);
		for (size_t i = 0; i < lacks.count; i++) {
			struct folder_problem problem = judge(&checking, lacks.items[i]);

			buffer_append(&all, &problem, sizeof(problem));
		}
	}
	buffer_append(&all, &(struct folder_problem){ 0 }, sizeof(struct folder_problem));
	return (const void *)scratch_take(&all);
}
