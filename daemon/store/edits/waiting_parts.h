/*
 * The parts of hand edits that wait: those in a share that could not be committed, as when etcd is
 * away. An outage outlasts saves, restarts and later edits, so the file state lists each part with
 * the error file that holds it. What still waits is the difference between that file and its base.
 *
 * A part leaves the list when that difference is gone: a reload has committed it, or etcd had taken
 * it after all and it has arrived from there. It also leaves when a later file of its major stands
 * for it, or when a save on request gives it up.
 */
#pragma once

#include "daemon/store/store.h"

size_t waiting_parts_count(const struct file_state *files);
/* Whether there is any, on the list or yet to be put there. */
bool waiting_parts_exist(const struct file_state *files);

/* Lists the one that the notice tells of. Once a save has replaced its file, the notice ends. */
void store_list_waiting_part(struct store *store);
void store_forget_waiting_part(struct store *store, uint64_t major);
void store_forget_waiting_parts(struct store *store);

/* This host's own edits, as they came back from etcd. All zeroes is none. */
struct arrivals {
	struct transaction **items;
	size_t count;
};

void arrivals_add(struct arrivals *arrivals, const struct transaction *transaction);
void arrivals_move(struct arrivals *to, struct arrivals *from);
void arrivals_deinit(struct arrivals *arrivals);
bool arrivals_concern(const struct arrivals *arrivals, const char *path);
