/* disk_posix's rename, with what stands in where a file system lacks one of its modes. */
#pragma once

#include "daemon/store/disk/disk.h"

/* Gives 0 or -errno. A swap that meets someone else's change of `to` may give -EEXIST. */
int rename_file(const char *from, const char *to, enum rename_mode mode);
