/* dump --to. Every file is made in memory first, so that a mistake leaves nothing behind. */
#include "client/mbctl/folder/folder.h"

#include "client/common/files.h"
#include "client/mbctl/folder/names.h"
#include "client/mbctl/folder/values_file.h"
#include "client/mbctl/format.h"
#include "client/mbctl/formats/yaml.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/load_report.h"
#include "client/mbctl/settings/schema_file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

struct file {
	char *name;
	const char *text;
};

struct dump {
	const char *folder;
	struct open_key top;
	struct definitions definitions; /* of the latest key's scope */
	struct buffer files;
	size_t keys, secrets, others;
};

static void add_file(struct dump *dump, const char *path, enum key_file kind, const char *text)
{
	struct file file = { scratch_printf("%s/%s/%s", dump->folder, folder_of_key(path),
					    key_file_names[kind]),
			     text };

	if (strlen(file.name) >= PATH_MAX)
		add_failure(EXIT_INVALID, "the file for %s would have a path of over %d bytes",
			    path, PATH_MAX - 1);
	if (strlen(text) > (size_t)SETTINGS_MOST_MIB << 20)
		add_failure(EXIT_INVALID, "%s would be larger than %d MiB", file.name,
			    SETTINGS_MOST_MIB);
	buffer_append(&dump->files, &file, sizeof(file));
}

/* False for a key that is in none. */
static bool enter_scope(struct dump *dump, const char *path)
{
	struct definitions *definitions = &dump->definitions;
	struct buffer text = { 0 };

	if (definitions->scope && key_below(definitions->scope, path))
		return true;
	definitions_deinit(definitions);
	*definitions = definitions_index(
		query("GETSCOPE", number_text(dump->top.handle), relative_path(&dump->top, path)));
	if (!definitions->scope)
		return false;
	if (!key_below(path, definitions->scope)) {
		notice("%s is a part of the scope %s, whose definitions and other keys are left "
		       "out",
		       path, definitions->scope);
		return true;
	}
	yaml_write_settings(&text,
			    &(struct configuration){ .tree = schema_file_make(definitions) });
	add_file(dump, path, SCHEMA_FILE, scratch_take(&text));
	return true;
}

/* Every key gets a file, since git would not keep its folder otherwise. */
static void dump_key(struct dump *dump, const mb_key *key)
{
	const char *path = key_join(dump->top.path, key->path);
	const mb_records *records = &key->records;

	for (const mb_record *each = records->items; each < records->items + records->count;
	     each++) {
		if (values_file_holds(each) && record_looks_secret(each))
			notice("%s: %s looks like a secret, and is written in the clear", path,
			       each->name);
		else if (!values_file_holds(each) && each->attributes & MB_ATTRIBUTE_SECURE)
			dump->secrets++;
		else if (!values_file_holds(each))
			dump->others++;
	}
	if (!enter_scope(dump, path))
		return;
	add_file(dump, path, VALUES_FILE,
		 values_file_text(&dump->top, path, records, &dump->definitions));
	dump->keys++;
}

/* It may have .git and the like. No file of ours is in or below one of those. */
static void require_new(const char *name)
{
	DIR *folder = opendir(name);
	bool is_new = true;

	if (!folder && errno != ENOENT)
		fail(EXIT_INVALID, "cannot write to %s: %s", name, strerror(errno));
	for (const struct dirent *entry; folder && (entry = readdir(folder));)
		is_new &= entry->d_name[0] == '.';
	if (folder)
		closedir(folder);
	if (!is_new)
		fail(EXIT_INVALID, "%s is not empty; --to writes a new folder", name);
}

static bool make_parents(char *name)
{
	char *slash = strrchr(name, '/');

	if (!slash || slash == name)
		return true;
	*slash = '\0';

	bool is_made = mkdir(name, 0777) == 0 || errno == EEXIST ||
		       (errno == ENOENT && make_parents(name) &&
			(mkdir(name, 0777) == 0 || errno == EEXIST));

	*slash = '/';
	return is_made;
}

static void write_new_file(const struct dump *dump, const struct file *file)
{
	int fd = make_parents(file->name)
			 ? open(file->name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666)
			 : -1;

	if (fd >= 0 && file_write_all(fd, span_of(file->text)) && close(fd) == 0)
		return;

	const char *cause = strerror(errno);

	failure.hint = scratch_printf("%s is incomplete, so do not apply it.", dump->folder);
	fail(EXIT_OTHER, "cannot write %s: %s", file->name, cause);
}

static void report(const struct dump *dump)
{
	if (dump->others > 0)
		notice("left out %s: a folder has only those of scopes, and none that is VOLATILE",
		       plural(dump->others, "value"));
	if (json_output)
		print_json(json_pack("{sI sI}", "keys", (json_int_t)dump->keys, "secrets",
				     (json_int_t)dump->secrets));
	else if (dump->secrets > 0)
		print_line(PLAIN, "Wrote %s to %s, and left out %s.", plural(dump->keys, "key"),
			   dump->folder, plural(dump->secrets, "secret"));
	else
		print_line(PLAIN, "Wrote %s to %s.", plural(dump->keys, "key"), dump->folder);
}

int folder_dump(const char *path, const char *name)
{
	struct dump dump = { name, .top = snapshot_open(path, 0) };
	OWNED mb_subtree *subtree = NULL;

	require_new(name);
	check(mb_get_subtree(session(), dump.top.handle, "/", 0, &subtree));
	for (size_t i = 0; i < subtree->count; i++)
		dump_key(&dump, &subtree->keys[i]);
	definitions_deinit(&dump.definitions);
	if (dump.keys == 0) {
		failure.hint = "'mbctl load' makes one. Without --to, dump prints any subtree.";
		fail(EXIT_NOT_FOUND, "there is no scope at or below %s", path);
	}
	exit_if_failed();
	for (size_t i = 0; i < dump.files.size / sizeof(struct file); i++)
		write_new_file(&dump, (const struct file *)dump.files.data + i);
	buffer_deinit(&dump.files);
	report(&dump);
	return EXIT_DONE;
}
