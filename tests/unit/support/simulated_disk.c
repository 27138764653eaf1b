#include "tests/unit/support/simulated_disk.h"

#include "daemon/base/memory.h"
#include "daemon/store/disk/disk.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

enum {
	SECTOR = 512,
	NONE = -1,
};

/* Its index is also its descriptor. */
struct sim_inode {
	struct buffer cached, durable;
	size_t dirty_from, dirty_to;
	uint64_t modified_ns;
	mode_t mode;
	bool has_writer;
	bool sync_deferred; /* a temporary file's site is known only when it gets its name */
};

struct sim_name {
	char path[SIM_PATH_BYTES];
	int cached, durable;
	uint64_t serial; /* of the change that `durable` reflects */
};

/* Atomic, though it may set two names. */
struct sim_change {
	size_t names[2];
	int inodes[2];
	uint64_t serial;
};

static struct sim *sim_of(struct disk *disk)
{
	return (struct sim *)disk;
}

static int begin(struct disk *disk, bool writes)
{
	struct sim *sim = sim_of(disk);

	sim->clock++;
	return sim->intercept ? -sim->intercept(sim->context, writes) : 0;
}

static struct sim_name *find_name(const struct sim *sim, const char *path)
{
	for (size_t i = 0; i < sim->name_count; i++)
		if (strcmp(sim->names[i].path, path) == 0)
			return &sim->names[i];
	return NULL;
}

static int find(const struct sim *sim, const char *path)
{
	const struct sim_name *name = find_name(sim, path);

	return name ? name->cached : NONE;
}

static bool is_in(const char *path, const char *folder)
{
	size_t size = (size_t)(strrchr(path, '/') - path);

	return strncmp(path, folder, size) == 0 &&
	       (!folder[size] || strcmp(folder + size, "/.") == 0);
}

static bool has_parent(const struct sim *sim, const char *path)
{
	char parent[SIM_PATH_BYTES];

	snprintf(parent, sizeof(parent), "%.*s", (int)(strrchr(path, '/') - path), path);
	return strcmp(parent, SIM_FOLDER) == 0 || find(sim, parent) != NONE;
}

static size_t set_name(struct sim *sim, const char *path, int inode)
{
	struct sim_name *name = find_name(sim, path);

	if (!name) {
		sim->names = memory_extend(sim->names, sim->name_count, sizeof(*name));
		name = &sim->names[sim->name_count++];
		*name = (struct sim_name){ .durable = NONE };
		snprintf(name->path, sizeof(name->path), "%s", path);
	}
	name->cached = inode;
	return (size_t)(name - sim->names);
}

static void change(struct sim *sim, const char *path, int inode, const char *other, int its_inode)
{
	sim->changes = memory_extend(sim->changes, sim->change_count, sizeof(*sim->changes));
	sim->changes[sim->change_count++] = (struct sim_change){
		{ set_name(sim, path, inode), set_name(sim, other, its_inode) },
		{ inode, its_inode },
		++sim->serial,
	};
}

static void note_change(struct sim *sim, const char *verb, const char *path)
{
	snprintf(sim->last_change, sizeof(sim->last_change), "%s %s", verb,
		 path + sizeof(SIM_FOLDER));
}

static void persist_change(struct sim *sim, const struct sim_change *done)
{
	for (size_t i = 0; i < 2; i++) {
		struct sim_name *name = &sim->names[done->names[i]];

		if (name->serial < done->serial) {
			name->durable = done->inodes[i];
			name->serial = done->serial;
		}
	}
}

static void persist_folder(struct sim *sim, const char *folder)
{
	size_t left = 0;

	for (size_t i = 0; i < sim->change_count; i++) {
		if (is_in(sim->names[sim->changes[i].names[0]].path, folder))
			persist_change(sim, &sim->changes[i]);
		else
			sim->changes[left++] = sim->changes[i];
	}
	sim->change_count = left;
}

static int new_inode(struct sim *sim, mode_t mode)
{
	sim->inodes = memory_extend(sim->inodes, sim->inode_count, sizeof(*sim->inodes));
	sim->inodes[sim->inode_count] =
		(struct sim_inode){ .mode = mode, .modified_ns = sim->clock * 1000 };
	return (int)sim->inode_count++;
}

static void resize(struct buffer *bytes, size_t size)
{
	if (size > bytes->size) {
		buffer_reserve(bytes, size - bytes->size);
		memset(bytes->data + bytes->size, 0, size - bytes->size);
	}
	bytes->size = size;
}

static void put_bytes(struct sim *sim, int file, struct span bytes, size_t offset)
{
	struct sim_inode *inode = &sim->inodes[file];
	size_t end = offset + bytes.size;

	if (bytes.size == 0)
		return;
	if (end > inode->cached.size)
		resize(&inode->cached, end);
	memcpy(inode->cached.data + offset, bytes.data, bytes.size);
	if (inode->dirty_to == 0 || offset < inode->dirty_from)
		inode->dirty_from = offset;
	if (end > inode->dirty_to)
		inode->dirty_to = end;
	inode->modified_ns = ++sim->clock * 1000;
}

/* All of it without a seed. */
static void persist_data(struct sim_inode *inode, unsigned *seed)
{
	if (!seed || rand_r(seed) % 2)
		resize(&inode->durable, inode->cached.size);

	size_t size =
		inode->cached.size < inode->durable.size ? inode->cached.size : inode->durable.size;

	for (size_t at = inode->dirty_from / SECTOR * SECTOR; at < inode->dirty_to && at < size;
	     at += SECTOR)
		if (!seed || rand_r(seed) % 3)
			memcpy(inode->durable.data + at, inode->cached.data + at,
			       size - at < SECTOR ? size - at : SECTOR);
	inode->dirty_from = inode->dirty_to = 0;
}

static bool sync_works(struct sim *sim, const char *kind, const char *subject)
{
	struct sync_sites *sites = sim->sites;
	char site[sizeof(sites->names[0])];
	size_t size = (size_t)snprintf(site, sizeof(site), "%s ", kind), known = 0;

	for (; *subject; subject++)
		if (!strchr("0123456789_-", *subject))
			site[size++] = *subject;
	site[size] = '\0';
	while (sites && known < sites->count && strcmp(sites->names[known], site) != 0)
		known++;
	if (sites && known == sites->count && known < SIM_MOST_SITES)
		memcpy(sites->names[sites->count++], site, size + 1);
	return !sim->dropped_site || strcmp(site, sim->dropped_site) != 0;
}

static int sim_open(struct disk *disk, const char *path, enum open_mode mode)
{
	struct sim *sim = sim_of(disk);
	int result = begin(disk, mode == OPEN_CREATE), file = find(sim, path);

	if (result < 0)
		return result;
	if (mode != OPEN_CREATE)
		return file == NONE ? -ENOENT : file;
	if (file != NONE || !has_parent(sim, path))
		return file != NONE ? -EEXIST : -ENOENT;
	file = new_inode(sim, S_IFREG | 0600);
	change(sim, path, file, path, file);
	return file;
}

static void sim_close(struct disk *disk, int file)
{
	if (file < 0 || (size_t)file >= sim_of(disk)->inode_count)
		abort();
}

static ssize_t sim_read(struct disk *disk, int file, void *data, size_t size, uint64_t offset)
{
	int result = begin(disk, false);
	const struct buffer *bytes = &sim_of(disk)->inodes[file].cached;

	if (result < 0 || offset >= bytes->size)
		return result;
	size = size < bytes->size - offset ? size : bytes->size - offset;
	memcpy(data, bytes->data + offset, size);
	return (ssize_t)size;
}

static int sim_write(struct disk *disk, int file, struct span bytes, uint64_t offset)
{
	int result = begin(disk, true);

	put_bytes(sim_of(disk), file,
		  (struct span){ bytes.data, result < 0 ? bytes.size / 2 : bytes.size }, offset);
	return result;
}

static int sim_truncate(struct disk *disk, int file, uint64_t size)
{
	int result = begin(disk, true);

	if (result == 0)
		resize(&sim_of(disk)->inodes[file].cached, size);
	return result;
}

static int sim_set_permissions(struct disk *disk, int file, const struct file_info *like)
{
	int result = begin(disk, true);

	if (result == 0)
		sim_of(disk)->inodes[file].mode = S_IFREG | (like->mode & 07777);
	return result;
}

/* As on Linux, the pages of a failed sync stay readable, count as clean, and are never written. */
static int sync_inode(struct disk *disk, int file, const char *kind)
{
	struct sim *sim = sim_of(disk);
	int result = begin(disk, true);
	struct sim_inode *inode = &sim->inodes[file];
	const char *path = SIM_FOLDER "/a deleted file";

	for (size_t i = 0; i < sim->name_count; i++)
		if (sim->names[i].cached == file)
			path = sim->names[i].path;
	if (result < 0)
		inode->dirty_from = inode->dirty_to = 0;
	else if (strstr(path, ".tmp"))
		inode->sync_deferred = true;
	else if (sync_works(sim, kind, path + sizeof(SIM_FOLDER)))
		persist_data(inode, NULL);
	return result;
}

static int sim_sync_data(struct disk *disk, int file)
{
	return sync_inode(disk, file, "fdatasync of");
}

static int sim_sync_file(struct disk *disk, int file)
{
	return sync_inode(disk, file, "fsync of");
}

static int sim_sync_folder(struct disk *disk, const char *path)
{
	struct sim *sim = sim_of(disk);
	int result = begin(disk, true);

	if (result == 0 && sync_works(sim, "folder after", sim->last_change))
		persist_folder(sim, path);
	strcpy(sim->last_change, "no change");
	return result;
}

static int fill_info(int result, struct disk *disk, int file, struct file_info *info)
{
	if (result < 0 || file == NONE)
		return result < 0 ? result : -ENOENT;

	const struct sim_inode *inode = &sim_of(disk)->inodes[file];

	*info = (struct file_info){ .size = inode->cached.size,
				    .inode = (uint64_t)file + 1,
				    .modified_ns = inode->modified_ns,
				    .changed_ns = inode->modified_ns,
				    .mode = inode->mode };
	return 0;
}

static int sim_describe(struct disk *disk, const char *path, struct file_info *info)
{
	int result = begin(disk, false);

	return fill_info(result, disk, find(sim_of(disk), path), info);
}

static int sim_describe_open(struct disk *disk, int file, struct file_info *info)
{
	return fill_info(begin(disk, false), disk, file, info);
}

static int sim_rename(struct disk *disk, const char *from, const char *to, enum rename_mode mode)
{
	struct sim *sim = sim_of(disk);
	int result = begin(disk, true), moved = find(sim, from), displaced = find(sim, to);

	if (result < 0)
		return result;
	if (moved == NONE || !has_parent(sim, to) || (mode == RENAME_SWAP && displaced == NONE))
		return -ENOENT;
	if (mode == RENAME_IF_FREE && displaced != NONE)
		return -EEXIST;
	if (sim->inodes[moved].sync_deferred && sync_works(sim, "data of", to + sizeof(SIM_FOLDER)))
		persist_data(&sim->inodes[moved], NULL);
	sim->inodes[moved].sync_deferred = false;
	change(sim, to, moved, from, mode == RENAME_SWAP ? displaced : NONE);
	note_change(sim, mode == RENAME_SWAP ? "swapping" : "naming", to);
	return 0;
}

static int sim_remove(struct disk *disk, const char *path)
{
	struct sim *sim = sim_of(disk);
	int result = begin(disk, find(sim, path) != NONE);

	if (result < 0 || find(sim, path) == NONE)
		return result < 0 ? result : -ENOENT;
	change(sim, path, NONE, path, NONE);
	note_change(sim, "removing", path);
	return 0;
}

static int sim_make_folder(struct disk *disk, const char *path)
{
	struct sim *sim = sim_of(disk);
	int result = begin(disk, find(sim, path) == NONE);

	if (result < 0)
		return result;
	note_change(sim, "making", path);
	if (find(sim, path) != NONE || !has_parent(sim, path))
		return has_parent(sim, path) ? -EEXIST : -ENOENT;

	int folder = new_inode(sim, S_IFDIR | 0700);

	change(sim, path, folder, path, folder);
	return 0;
}

static int sim_list(struct disk *disk, const char *folder, name_visitor *visit, void *context)
{
	struct sim *sim = sim_of(disk);
	int result = begin(disk, false);
	size_t index = 0;

	if (result < 0 || find(sim, folder) == NONE)
		return result < 0 ? result : -ENOENT;
	for (const char *path; (path = sim_next_path(sim, folder, &index));)
		if (is_in(path, folder))
			visit(context, strrchr(path, '/') + 1);
	return 0;
}

static int sim_read_link(struct disk *disk, const char *path, char *target, size_t size)
{
	if (size > 0)
		target[0] = 0;
	return find(sim_of(disk), path) == NONE ? -ENOENT : -EINVAL;
}

static bool sim_is_locked(struct disk *disk, const char *path)
{
	(void)path;
	begin(disk, false);
	return false;
}

static bool sim_has_writer(struct disk *disk, const char *path)
{
	int result = begin(disk, false), file = find(sim_of(disk), path);

	return result == 0 && file != NONE && sim_of(disk)->inodes[file].has_writer;
}

static uint64_t sim_now(struct disk *disk)
{
	return ++sim_of(disk)->clock;
}

void sim_init(struct sim *sim)
{
	*sim = (struct sim){
		.disk = { sim_open,	   sim_close,		sim_read,	   sim_write,
			  sim_truncate,	   sim_set_permissions, sim_sync_data,	   sim_sync_file,
			  sim_sync_folder, sim_describe,	sim_describe_open, sim_describe,
			  sim_rename,	   sim_remove,		sim_make_folder,   sim_list,
			  sim_read_link,   sim_is_locked,	sim_has_writer,	   sim_now },
		.clock = UINT64_C(1700000000000000),
		.last_change = "no change",
	};
}

void sim_deinit(struct sim *sim)
{
	for (size_t i = 0; i < sim->inode_count; i++) {
		buffer_deinit(&sim->inodes[i].cached);
		buffer_deinit(&sim->inodes[i].durable);
	}
	free(sim->inodes);
	free(sim->names);
	free(sim->changes);
}

/* Item by item, since memory_extend infers an array's room from its count. */
static void *copy_items(const void *items, size_t count, size_t size)
{
	char *copy = NULL;

	for (size_t i = 0; i < count; i++) {
		copy = memory_extend(copy, i, size);
		memcpy(copy + i * size, (const char *)items + i * size, size);
	}
	return copy;
}

static struct buffer copy_bytes(const struct buffer *bytes)
{
	struct buffer copy = { 0 };

	if (bytes->size > 0)
		buffer_append(&copy, bytes->data, bytes->size);
	return copy;
}

void sim_copy(struct sim *copy, const struct sim *sim)
{
	*copy = *sim;
	copy->intercept = NULL;
	strcpy(copy->last_change, "no change");
	copy->names = copy_items(sim->names, sim->name_count, sizeof(*sim->names));
	copy->changes = copy_items(sim->changes, sim->change_count, sizeof(*sim->changes));
	copy->inodes = copy_items(sim->inodes, sim->inode_count, sizeof(*sim->inodes));
	for (size_t i = 0; i < sim->inode_count; i++) {
		copy->inodes[i].cached = copy_bytes(&sim->inodes[i].cached);
		copy->inodes[i].durable = copy_bytes(&sim->inodes[i].durable);
		copy->inodes[i].has_writer = false;
	}
}

void sim_cut_power(struct sim *sim, unsigned seed)
{
	bool partly = seed != 0;

	for (size_t i = 0; partly && i < sim->change_count; i++)
		if (rand_r(&seed) % 2)
			persist_change(sim, &sim->changes[i]);
	sim->change_count = 0;
	for (size_t i = 0; i < sim->inode_count; i++) {
		struct sim_inode *inode = &sim->inodes[i];

		if (partly)
			persist_data(inode, &seed);
		buffer_deinit(&inode->cached);
		inode->cached = copy_bytes(&inode->durable);
		inode->dirty_from = inode->dirty_to = 0;
	}
	/* A folder is listed before what it holds, which is lost with it. */
	for (struct sim_name *name = sim->names; name < sim->names + sim->name_count; name++)
		name->cached = name->durable = has_parent(sim, name->path) ? name->durable : NONE;
}

int sim_begin_save_in_place(struct sim *sim, const char *path)
{
	int file = find(sim, path);

	sim->inodes[file].cached.size = 0;
	sim->inodes[file].has_writer = true;
	sim->inodes[file].modified_ns = ++sim->clock * 1000;
	return file;
}

void sim_finish_save_in_place(struct sim *sim, int file, struct span bytes)
{
	put_bytes(sim, file, bytes, 0);
	persist_data(&sim->inodes[file], NULL);
	sim->inodes[file].has_writer = false;
}

void sim_save_by_rename(struct sim *sim, const char *path, struct span bytes)
{
	int file = new_inode(sim, S_IFREG | 0644);

	sim_finish_save_in_place(sim, file, bytes);
	change(sim, path, file, path, file);
	persist_folder(sim, SIM_FOLDER);
}

struct span sim_content(const struct sim *sim, const char *path)
{
	int file = find(sim, path);

	if (file == NONE)
		return (struct span){ 0 };
	return sim->inodes[file].cached.size ? buffer_span(&sim->inodes[file].cached) : span_of("");
}

const char *sim_next_path(const struct sim *sim, const char *prefix, size_t *index)
{
	while (*index < sim->name_count) {
		const struct sim_name *name = &sim->names[(*index)++];

		if (name->cached != NONE && strncmp(name->path, prefix, strlen(prefix)) == 0)
			return name->path;
	}
	return NULL;
}
