/*
 * A key that is not found here is removed, so whatever looks like a misnamed file is an error.
 * git keeps no empty folder, so one that has none of our files in or below it is no key either.
 */
#include "client/mbctl/folder/scan.h"

#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "protocol/path.h"

#include <dirent.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <sys/stat.h>

enum {
	MOST_FOLDERS = 200000, /* links can make a few into very many */
};

struct scan {
	const struct invocation *invocation;
	const char *real; /* the folder's own path, without links */
	struct buffer keys;
	size_t folders;
};

/* A folder that is being read. */
struct level {
	const struct level *parent;
	struct folder_key key;
	const char *name_so_far; /* unless it is empty, `key.path` is still the parent's */
	struct stat status;
	bool is_taken; /* at or below a top key */
};

#define refuse(name, ...) add_failure_at((struct place){ .file = (name) }, __VA_ARGS__)

static size_t count_keys(const struct scan *scan)
{
	return scan->keys.size / sizeof(struct folder_key);
}

/* Whether --only takes all of the key or, with `or_part`, anything at or below it. */
static bool is_wanted(const struct scan *scan, const char *path, bool or_part)
{
	for (const struct given_option *given = scan->invocation->options; given;
	     given = given->next) {
		const char *only =
			given->option == OPTION_ONLY ? key_normalize(given->value) : NULL;

		if (only && (key_below(only, path) || (or_part && key_below(path, only))))
			return true;
	}
	return !option_given(scan->invocation, OPTION_ONLY);
}

/* A pull request must not get to read the other files of the machine that checks it. */
static bool stays_inside(const struct scan *scan, const char *file)
{
	struct stat status;

	if (lstat(file, &status) == 0 && !S_ISLNK(status.st_mode))
		return true;

	char *real = realpath(file, NULL);
	size_t size = strlen(scan->real);
	bool is_inside = real && strncmp(real, scan->real, size) == 0 &&
			 (size == 1 || real[size] == '/' || !real[size]);

	free(real);
	return is_inside || refuse(file, "this link leads out of the folder");
}

static void take_file(const struct scan *scan, struct level *level, const char *name,
		      const char *file, const struct stat *status)
{
	size_t kind = 0;

	while (kind < KEY_FILE_COUNT && strcmp(name, key_file_names[kind]) != 0)
		kind++;
	if (kind == KEY_FILE_COUNT) {
		refuse(file, "this would not be read; call it %s", key_file_meant(name));
	} else if (!S_ISREG(status->st_mode)) {
		refuse(file, "this is not a regular file");
	} else if (*level->name_so_far) {
		refuse(file, "a folder whose name ends with %s holds only folders", NAME_GOES_ON);
	} else if (key_is_root(level->key.path)) {
		failure.hint = "The folder mirrors the tree from its root, so the values of "
			       "/apps/shop are in apps/shop/values.yaml within it.";
		refuse(file, "the root cannot be a scope");
	} else if (stays_inside(scan, file)) {
		level->key.files[kind] = file;
		level->key.is_top |= !level->is_taken;
		level->is_taken = true;
	}
}

static bool is_yaml(const char *name)
{
	return fnmatch("*.yaml", name, FNM_CASEFOLD) == 0 ||
	       fnmatch("*.yml", name, FNM_CASEFOLD) == 0;
}

static bool is_within_itself(const struct level *level)
{
	for (const struct level *above = level->parent; above; above = above->parent)
		if (above->status.st_dev == level->status.st_dev &&
		    above->status.st_ino == level->status.st_ino)
			return true;
	return false;
}

static void read_level(struct scan *scan, struct level *level);

static void enter(struct scan *scan, const struct level *parent, const char *name, const char *file,
		  const struct stat *status)
{
	bool goes_on = false;
	const char *part = key_name_of_folder(name, &goes_on);
	const char *whole = scratch_printf("%s%s", parent->name_so_far, part ? part : "");
	struct level level = { parent,
			       { goes_on ? parent->key.path : key_join(parent->key.path, whole),
				 .folder = file },
			       goes_on ? whole : "",
			       *status,
			       parent->is_taken };

	if (!part) {
		refuse(file, "a key's name cannot be empty, or have a slash, a backslash or a NUL");
		return;
	}
	if (!is_wanted(scan, level.key.path, true) || !stays_inside(scan, file))
		return;
	if (is_within_itself(&level))
		refuse(file, "this link leads to a folder that it is in");
	else if (++scan->folders > MOST_FOLDERS)
		fail_at((struct place){ .file = file }, "more than %d folders", MOST_FOLDERS);
	else
		read_level(scan, &level);
}

static int is_shown(const struct dirent *entry)
{
	return entry->d_name[0] != '.';
}

static int compare_entries(const struct dirent **a, const struct dirent **b)
{
	return strcmp((*a)->d_name, (*b)->d_name);
}

static void take_others(struct scan *scan, const struct level *level, const char *name)
{
	const char *file = scratch_printf("%s/%s", level->key.folder, name);
	struct stat status;

	if (stat(file, &status) != 0)
		refuse(file, "%s", strerror(errno));
	else if (S_ISDIR(status.st_mode))
		enter(scan, level, name, file, &status);
	else if (level->is_taken && is_yaml(name))
		refuse(file, "this would not be read; a key has a folder of its own, with a %s",
		       key_file_names[VALUES_FILE]);
}

static bool has_files(const struct folder_key *key)
{
	return key->files[SCHEMA_FILE] || key->files[VALUES_FILE] || key->files[SECRETS_FILE];
}

/* Its own files come first, since they decide whether the folders in it are keys. */
static void read_level(struct scan *scan, struct level *level)
{
	struct folder_key *key = &level->key;
	struct dirent **entries = NULL;
	int count = scandir(key->folder, &entries, is_shown, compare_entries);
	size_t first = count_keys(scan);

	if (count < 0)
		refuse(key->folder, "%s", strerror(errno));
	for (int i = 0; i < count; i++) {
		const char *name = entries[i]->d_name;
		struct stat status;

		if (!key_file_meant(name))
			continue;

		const char *file = scratch_printf("%s/%s", key->folder, name);

		if (stat(file, &status) != 0)
			refuse(file, "%s", strerror(errno));
		else
			take_file(scan, level, name, file, &status);
	}
	key->is_whole = is_wanted(scan, key->path, false);
	key->begins_whole =
		key->is_whole && (key->is_top || !is_wanted(scan, key_parent(key->path), false));

	bool is_key = level->is_taken && !*level->name_so_far;

	if (is_key)
		buffer_append(&scan->keys, key, sizeof(*key));
	for (int i = 0; i < count; i++) {
		if (!key_file_meant(entries[i]->d_name))
			take_others(scan, level, entries[i]->d_name);
		free(entries[i]);
	}
	free(entries);
	if (is_key && !has_files(key) && count_keys(scan) == first + 1)
		scan->keys.size -= sizeof(*key);
}

struct spelled_key {
	const char *folded;
	const struct folder_key *key;
};

static int compare_keys(const void *left, const void *right)
{
	const struct spelled_key *a = left, *b = right;
	int order = strcmp(a->folded, b->folded);

	return order ? order : (a->key > b->key) - (a->key < b->key);
}

/* Each ends with a slash, so that a top key is followed at once by any that lies below it. */
static void refuse_twins(const struct folder *folder)
{
	struct spelled_key *all = scratch_allocate((folder->count + 1) * sizeof(*all));

	for (size_t i = 0; i < folder->count; i++)
		all[i] =
			(struct spelled_key){ scratch_printf("%s/", key_fold(folder->keys[i].path)),
					      &folder->keys[i] };
	qsort(all, folder->count, sizeof(*all), compare_keys);
	for (size_t i = 1, top = 0; i < folder->count; i++) {
		const struct folder_key *key = all[i].key;

		if (strcmp(all[i - 1].folded, all[i].folded) == 0)
			refuse(key->folder, "this is the same key as %s", all[i - 1].key->folder);
		else if (key->is_top && key_below(all[top].key->path, key->path))
			refuse(key->folder, "this lies in %s, under another spelling",
			       all[top].key->folder);
		else if (key->is_top)
			top = i;
	}
}

/* A mistyped path would otherwise apply the ancestors alone. */
static void require_wanted(const struct folder *folder, const struct invocation *invocation)
{
	for (const struct given_option *given = invocation->options; given; given = given->next) {
		if (given->option != OPTION_ONLY)
			continue;
		if (!*given->value)
			fail_usage(invocation, "--only needs a key's path");

		const char *only = key_normalize(given->value);
		size_t i = 0;

		while (i < folder->count && !key_below(only, folder->keys[i].path))
			i++;
		if (i == folder->count)
			refuse(folder->name, "the folder has no key %s", only);
	}
	if (folder->count == 0 && !has_failures())
		refuse(folder->name, "there is no %s in any folder of it",
		       key_file_names[VALUES_FILE]);
}

struct folder folder_scan(const char *name, const struct invocation *invocation)
{
	char *trimmed = scratch_copy(span_of(name)), *real = realpath(name, NULL);
	struct level root = { .key = { "/", .folder = trimmed }, .name_so_far = "" };

	if (!real || stat(name, &root.status) != 0)
		fail(EXIT_INVALID, "cannot read %s: %s", name, strerror(errno));

	struct scan scan = { invocation, .real = scratch_copy(span_of(real)) };

	free(real);
	for (size_t size = strlen(trimmed); size > 1 && trimmed[size - 1] == '/'; size--)
		trimmed[size - 1] = '\0';
	read_level(&scan, &root);

	struct folder folder = { trimmed, .count = count_keys(&scan) };

	folder.keys = (const void *)scratch_take(&scan.keys);
	refuse_twins(&folder);
	if (!has_failures())
		require_wanted(&folder, invocation);
	exit_if_failed();
	return folder;
}

const struct folder_key *folder_end_of(const struct folder *folder, const struct folder_key *top)
{
	do
		top++;
	while (top < folder->keys + folder->count && !top->is_top);
	return top;
}
