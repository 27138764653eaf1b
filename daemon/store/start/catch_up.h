/* The part of a start that brings a checkpoint up to the last save. */
#pragma once

#include "daemon/store/start/start.h"

/*
 * Gives the change number from which the replay must read. That is the checkpoint's if the journal
 * failed, so that the replay finds the damage and reports it.
 */
uint64_t start_catch_up(struct start *start);
