/* RENAMEDATA: a scope's property gets another name, and its values and references follow. */
#pragma once

#include "daemon/server/call.h"

/* Visits the keys that it would change and that the caller may, until that gives false. */
bool rename_each_key(struct call *call, bool (*visit)(struct call *call, const char *path));
