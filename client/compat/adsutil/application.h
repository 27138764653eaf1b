/* The APP commands. */
#pragma once

#include "client/compat/adsutil/command.h"

command_function run_app_create, run_app_delete, run_app_status, run_app_process;
