/* Whether the machine that a script names is the one that it runs on. */
#pragma once

#include <stdbool.h>

bool is_this_machine(const char *name);
