/*
 * References that are broken though admission would not have it: another host, a first start or a
 * forced rollback has left them so. The *suspects* are a tree of where one may be, which is cheap
 * to keep. Whether it still is broken is asked only when that is to be told.
 */
#pragma once

#include "daemon/model/change/snapshot.h"
#include "daemon/model/reference/resolve.h"

/* The snapshot has its index. */
struct key *suspects_find(const struct snapshot *snapshot, const struct limits *limits);
void suspects_update(struct key **suspects, const struct changes *results);

/* Whether it has no result, for another reason than a value that its own key is yet to be given. */
bool reference_is_broken(struct resolver resolver, const char *path, uint32_t id);
