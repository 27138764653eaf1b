/* Keeps the files and memory in step, by running rounds (store/round.h) on the history worker. */
#pragma once

#include "daemon/server/call.h"

struct folder_lock;
struct listener;
struct options;
struct store;

/* It borrows all of these. The store is the history worker's from here on. */
struct file_sync *file_sync_new(struct server *server, struct store *store,
				const struct options *options, struct folder_lock *lock,
				struct listener *listener);
void file_sync_free(struct file_sync *sync);

/* Tells the service manager. A reload does so again when it is through. */
void file_sync_announce_ready(const struct file_sync *sync);

/* Once a turn: begins a round if one is wanted. */
void file_sync_turn(struct file_sync *sync);
void file_sync_request_reload(struct file_sync *sync);
/* The last round saves, once every commit is through. */
void file_sync_request_stop(struct file_sync *sync);
bool file_sync_has_stopped(const struct file_sync *sync);
/* After the last round: false if the disk lacks what the next start needs. */
bool file_sync_stopped_safely(const struct file_sync *sync, struct error *error);

/* Steps for a call, which is answered at the end of the next round. */
bool file_sync_save(struct call *call);
bool file_sync_reload(struct call *call);
/* The two rounds of a rekey. The save, unlike one that was asked for, ends no notice. */
bool file_sync_add_key(struct call *call, call_step *next);
bool file_sync_reseal(struct call *call, call_step *next);
/* After an adoption or a rollback: goes on once STATUS reflects it. The call's lock is released. */
bool file_sync_record(struct call *call, call_step *next);
/* Goes on once the guards are on disk. If that fails, the call's error is not STATUS_OK. */
bool file_sync_store_guards(struct call *call, call_step *next);

struct file_sync_report {
	uint64_t unsaved;	 /* transactions */
	uint64_t unsaved_age_ms; /* of the oldest */
	bool save_is_timed;
	uint64_t save_in_ms;
	struct error config_error; /* of the last reload */
};

struct file_sync_report file_sync_report(const struct file_sync *sync); /* takes NULL too */
