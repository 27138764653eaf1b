/* Saving: bringing MetaBase.xml and MBSchema.xml up to memory. */
#pragma once

#include "daemon/store/store.h"

enum save_reason {
	SAVE_DUE,
	SAVE_RETRY, /* does nothing while the same obstacle remains */
	SAVE_REQUESTED,
};

/* Writes to disk whatever is pending. */
bool store_save(struct store *store, const struct snapshot *snapshot, enum save_reason reason,
		struct error *error);
