/* Every limit, declared once. A refusal names its limit as `limits.NAME`. */
#pragma once

#include <stdint.h>

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)

enum {
	PATH_MOST_DEPTH = 256
};

/* name, default, least, most, meaning */
#define LIMITS(X) \
	X(file_bytes, 256 * MIB, KIB, 1000 * MIB, "size of a metabase, schema or imported file") \
	X(path_depth, 64, 4, PATH_MOST_DEPTH, "names in a path") \
	X(name_length, 255, 8, 255, "characters in a key's name") \
	X(value_bytes, MIB, 64, 64 * MIB, "size of one value") \
	X(key_values, 4096, 8, 65536, "values on one key") \
	X(request_bytes, 8 * MIB, KIB, 512 * MIB, "size of one request") \
	X(transaction_bytes, 256 * MIB, KIB, 1000 * MIB, "data changed by one transaction") \
	X(multi_bytes, 16 * MIB, KIB, 1000 * MIB, "requests queued by one MULTI") \
	X(output_bytes, 64 * MIB, 64 * KIB, 1000 * MIB, "replies waiting for one client") \
	X(config_cache_bytes, 16 * MIB, 0, 1000 * MIB, "texts of GETCONFIG that are kept") \
	X(handles_per_client, 256, 1, 65536, "handles open on one connection") \
	X(clients, 2048, 1, 1000000, "connections") \
	X(clients_per_user, 128, 1, 1000000, "connections of one ordinary user") \
	X(handles_per_user, 512, 1, 1000000, "handles of one ordinary user") \
	X(named_guards, 4096, 1, 100000, "guards that have a name") \
	X(named_guards_per_user, 128, 0, 100000, "such guards of one ordinary user") \
	X(drafts, 1000, 0, 10000, "drafts, of which ordinary users may store half") \
	X(drafts_per_user, 32, 0, 10000, "drafts of one ordinary user") \
	X(draft_bytes, 64 * MIB, KIB, 1000 * MIB, "size of all drafts, likewise") \
	X(draft_bytes_per_user, 8 * MIB, KIB, 1000 * MIB, "size of one ordinary user's drafts") \
	X(draft_seconds, 2592000, 1, 1000000000, "time after which a draft is dropped") \
	X(trials, 4096, 0, 10000, "trials, of which ordinary users may have half") \
	X(trials_per_user, 128, 0, 10000, "trials of one ordinary user") \
	X(trial_bytes, 16 * MIB, KIB, 1000 * MIB, "size of all trials, likewise") \
	X(trial_bytes_per_user, 2 * MIB, KIB, 1000 * MIB, "size of one ordinary user's trials") \
	X(bytes_per_user, 64 * MIB, KIB, 1000 * MIB, \
	  "uploads and open changes of one ordinary user") \
	X(hold_seconds, 60, 1, 86400, \
	  "time that an ordinary user may hold a handle or wait for one") \
	X(journal_bytes, 16 * MIB, 16 * KIB, 1000 * MIB, "journal written between checkpoints") \
	X(log_bytes, 16 * MIB, 16 * KIB, 1000 * MIB, "size of the log that is always kept") \
	X(log_transactions, 1000, 0, 1000000000, "latest transactions that the log keeps") \
	X(log_seconds, 86400, 0, 1000000000, "time for which the log keeps a transaction") \
	X(log_most_bytes, 256 * MIB, 16 * KIB, 4000 * MIB, "size past which it keeps neither") \
	X(base_bytes, 512 * MIB, 0, 1000000 * MIB, "earlier versions kept for stale editor buffers")

struct limits {
#define X(name, standard, least, most, meaning) uint64_t name;
	LIMITS(X)
#undef X
};

extern const struct limits default_limits;

/* For files that we wrote ourselves, which must open whatever the limits have become. */
extern const struct limits widest_limits;
