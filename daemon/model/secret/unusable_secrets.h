/*
 * The secrets that a metabased sealed and that this daemon's keys do not open, as a tree that holds
 * them alone. Those that Windows sealed were never going to open, and do not count.
 */
#pragma once

#include "daemon/model/change/change.h"
#include "daemon/model/secret/secret.h"

struct key *unusable_secrets_find(const struct key *root, const struct keyring *keyring);
void unusable_secrets_update(struct key **unusable, const struct changes *changes,
			     const struct keyring *keyring);
