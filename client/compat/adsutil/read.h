/* GET, ENUM and FIND. */
#pragma once

#include "client/compat/adsutil/command.h"

#include <metabase.h>
#include <stdbool.h>

command_function run_get, run_enum, run_find;

void print_record(const char *name, const mb_record *record, bool list_on_one_line);
