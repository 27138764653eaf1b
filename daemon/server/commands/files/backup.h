/* A backup as a step of another command. */
#pragma once

#include "daemon/server/call.h"
#include "daemon/store/history/backup.h"

/* On the history worker. It settles the backup's version. */
bool backup_memory(struct call *call, struct backup *backup);
