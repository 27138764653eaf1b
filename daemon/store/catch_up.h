/* The part of a start that brings a checkpoint up to the last save. */
#pragma once

#include "daemon/store/start.h"

void start_catch_up(struct start *start);
