/* The part of a start that brings a checkpoint up to the last change that was acknowledged. */
#pragma once

#include "daemon/store/start/start.h"

/*
 * Goes as far as the last save, and gives the change number from which start_replay must read. That
 * is the checkpoint's if the journal failed, so that the replay finds the damage and reports it.
 */
uint64_t start_catch_up(struct start *start);

/* Reads the journal after `since`, and applies what the snapshot does not have yet. */
bool start_replay(struct start *start, uint64_t since);
