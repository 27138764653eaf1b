/* The list of shares, and the rules for a transaction that meets one. */
#include "daemon/model/change/share.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/secret/secret.h"

struct share *share_new(const struct share *model, const char *path)
{
	size_t path_size = strlen(path) + 1;
	struct share *share = memory_zeroed(sizeof(*share) + path_size);

	atomic_init(&share->references, 1);
	memcpy(share->name, model->name, SHARE_NAME_BYTES);
	share->position = model->position;
	share->key = value_ref(model->key);
	share->standing = model->standing;
	share->freeze = model->freeze;
	share->is_read_only = model->is_read_only;
	share->is_stale = model->is_stale;
	share->has_left = model->has_left;
	memcpy(share->path, path, path_size);
	return share;
}

struct share *share_copy(const struct share *share)
{
	return share_new(share, share->path);
}

struct share *share_ref(const struct share *share)
{
	if (share)
		reference_take(&share->references);
	return (struct share *)share;
}

void share_unref(struct share *share)
{
	if (!share || !reference_drop(&share->references))
		return;
	value_unref(share->key);
	free(share);
}

void share_release(struct share **share)
{
	share_unref(*share);
	*share = NULL;
}

struct shares *shares_ref(const struct shares *shares)
{
	if (shares)
		reference_take(&shares->references);
	return (struct shares *)shares;
}

void shares_unref(struct shares *shares)
{
	if (!shares || !reference_drop(&shares->references))
		return;
	for (size_t i = 0; i < shares->count; i++)
		share_unref(shares->items[i]);
	free(shares);
}

void shares_update(struct shares **shares, const struct share *share)
{
	struct shares *old = *shares;
	size_t room = (old ? old->count : 0) + 1;
	struct shares *new = memory_zeroed(sizeof(*new) + room * sizeof(struct share *));
	bool is_placed = share->has_left;

	atomic_init(&new->references, 1);
	EACH_SHARE (each, old) {
		int order = strcmp(share->name, each->name);

		if (order <= 0 && !is_placed)
			new->items[new->count++] = share_ref(share);
		is_placed |= order <= 0;
		if (order != 0)
			new->items[new->count++] = share_ref(each);
	}
	if (!is_placed)
		new->items[new->count++] = share_ref(share);
	shares_unref(old);
	*shares = new->count > 0 ? new : NULL;
	if (!*shares)
		free(new);
}

const struct share *shares_find(const struct shares *shares, struct span name)
{
	EACH_SHARE (share, shares)
		if (span_equal(name, span_of(share->name)))
			return share;
	return NULL;
}

const struct share *shares_containing(const struct shares *shares, const char *path)
{
	EACH_SHARE (share, shares)
		if (path_below(share->path, path))
			return share;
	return NULL;
}

const struct share *shares_near(const struct shares *shares, const char *path)
{
	EACH_SHARE (share, shares)
		if (path_below(share->path, path) || path_below(path, share->path))
			return share;
	return NULL;
}

bool shares_have_room(const struct shares *shares, const char *path)
{
	return !shares || (shares->count < MOST_SHARES && !shares_near(shares, path));
}

/* The one of the list that has this one's name and path, or NULL. */
static const struct share *find_same(const struct shares *shares, const struct share *share)
{
	const struct share *found = shares_find(shares, span_of(share->name));

	return found && path_compare(found->path, share->path) == 0 ? found : NULL;
}

static bool has_lost_key(const struct share *share, const struct keyring *keyring)
{
	struct error unused;
	CLEANUP(value_release)
	struct value *key = share->key ? secret_open(keyring, share->key, &unused) : NULL;

	return share->key && !key;
}

static struct share *follow_declaration(const struct share *share, const struct share *declared,
					const struct keyring *keyring)
{
	struct share *next = NULL;

	if (!declared && share->standing == SHARE_DECLARED) {
		next = share_copy(share);
		next->has_left = true;
	} else if (declared && has_lost_key(share, keyring)) {
		next = share_copy(declared);
		next->standing = SHARE_LOST;
	} else if (declared && declared->is_read_only != share->is_read_only) {
		next = share_copy(share);
		next->is_read_only = declared->is_read_only;
	}
	return next;
}

struct share *shares_next_declared(const struct shares *shares, const struct shares *declared,
				   const struct keyring *keyring)
{
	EACH_SHARE (share, shares) {
		struct share *next = follow_declaration(share, find_same(declared, share), keyring);

		if (next)
			return next;
	}
	EACH_SHARE (share, declared)
		if (!shares_find(shares, span_of(share->name)) &&
		    shares_have_room(shares, share->path))
			return share_ref(share);
	return NULL;
}

bool share_refuse_unjoined(const struct share *share, struct error *error)
{
	return error_set(error, STATUS_UNAVAILABLE,
			 "%s is the share %s, which this host has yet to join; `mbctl status` says "
			 "what it is waiting for",
			 share->path, share->name);
}

bool change_travels(const struct change *change)
{
	return change->kind != CHANGE_VALUE ||
	       (change->before && !value_is_volatile(change->before)) ||
	       (change->after && !value_is_volatile(change->after));
}

/* A scope above a share would give its values a meaning that the other hosts do not have. */
static bool admit_outside(const struct shares *shares, const struct change *change,
			  struct error *error)
{
	const struct share *below = change_is_definition(change) && change->after
					    ? shares_near(shares, change->path)
					    : NULL;

	return !below || error_set(error, STATUS_INVALID_DATA,
				   "%s cannot be a scope, because the share %s lies below it",
				   change->path, below->name);
}

static bool admit_inside(const struct share *share, const struct change *change,
			 struct error *error)
{
	if ((change->kind == CHANGE_DELETE || change->kind == CHANGE_RENAME) &&
	    !*path_below(share->path, change->path))
		return error_set(error, STATUS_INVALID_DATA,
				 "%s is the top of the share %s, and cannot be removed or renamed "
				 "until `mbctl share leave %s`",
				 share->path, share->name, share->name);
	return !share->is_read_only ||
	       error_set(error, STATUS_ACCESS_DENIED,
			 "%s is in the share %s, which this host has joined read-only",
			 change->path, share->name);
}

static bool refuse_span(const struct share *share, const char *outside, struct error *error)
{
	return error_set(error, STATUS_INVALID_DATA,
			 "one transaction cannot change both the share %s (%s) and %s, which is "
			 "outside it; make two changes",
			 share->name, share->path, outside);
}

/* While it waits for etcd, nothing keeps that other share's keys from being removed. */
static const char *find_volatile_elsewhere(const struct shares *shares,
					   const struct changes *changes, const struct share *share)
{
	for (size_t i = 0; i < changes->count; i++) {
		const char *path = changes->items[i].path;

		if (!path_below(share->path, path) && shares_containing(shares, path))
			return path;
	}
	return NULL;
}

bool shares_admit(const struct shares *shares, const struct changes *changes, bool changes_schema,
		  struct share_reach *reach, struct error *error)
{
	const char *outside = changes_schema ? "the schema" : NULL;
	const struct share *share = NULL;

	*reach = (struct share_reach){ 0 };
	for (size_t i = 0; shares && i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (i == 0 || change->path != change[-1].path)
			share = shares_containing(shares, change->path);
		if (share && !share_is_joined(share))
			return share_refuse_unjoined(share, error);
		if (!change_travels(change)) {
			reach->sets_volatile |= share != NULL;
			continue;
		}
		if (!(share ? admit_inside(share, change, error)
			    : admit_outside(shares, change, error)))
			return false;
		if (share && !reach->share)
			reach->share = share;
		else if (!outside && (!share || share != reach->share))
			outside = change->path;
	}
	if (reach->share && reach->sets_volatile && !outside)
		outside = find_volatile_elsewhere(shares, changes, reach->share);
	return !reach->share || !outside || refuse_span(reach->share, outside, error);
}

static bool is_other(const struct share *a, const struct share *b)
{
	return a && b && strcmp(a->name, b->name) != 0;
}

void written_shares_add(struct written_shares *written, const struct share *share)
{
	if (!written->share)
		written->share = share_ref(share);
	else if (!written->other && is_other(written->share, share))
		written->other = share_ref(share);
}

void written_add_value(struct written_shares *written, const char *path, const struct value *value)
{
	if (!written->on_trial)
		written->on_trial = key_new(span_of(""));
	key_set(tree_make(&written->on_trial, path), value);
}

void written_shares_add_all(struct written_shares *written, const struct written_shares *more)
{
	written_shares_add(written, more->share);
	written_shares_add(written, more->other);
	if (more->on_trial && written->on_trial)
		tree_overlay(&written->on_trial, "/", more->on_trial);
	else if (more->on_trial)
		written->on_trial = key_ref(more->on_trial);
}

void written_shares_deinit(struct written_shares *written)
{
	share_release(&written->share);
	share_release(&written->other);
	key_release(&written->on_trial);
}

bool written_shares_admit(const struct written_shares *written, const struct share_reach *reach,
			  struct error *error)
{
	if (is_other(reach->share, written->share))
		return refuse_span(reach->share, written->share->path, error);
	return !written->other || refuse_span(written->share, written->other->path, error);
}

bool share_take_from(const struct share *share, struct key **root, const struct key *source)
{
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	CLEANUP(buffer_deinit) struct buffer spelt = { 0 };
	const struct key *wanted = tree_spell(source, share->path, &spelt);
	const struct key *present = tree_find(*root, share->path);
	struct diff_options options = { .ignore_volatile = true, .most_bytes = 1 };

	if (!wanted)
		return present && tree_remove(root, share->path);
	if (present && span_equal(key_name(present), key_name(wanted)) &&
	    diff_keys(wanted, present, share->path, options, &changes))
		return false;
	tree_put(root, spelt.data, wanted);
	tree_respell(root, spelt.data);
	return true;
}
