/* The commands that change keys and values. */
#pragma once

#include "client/compat/adsutil/command.h"

command_function run_set, run_delete, run_create, run_copy, run_server;
