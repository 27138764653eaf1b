/* The default schema, which is compiled in. */
#pragma once

#include "daemon/model/schema/schema_table.h"

/* The schema of conf/schema.txt. Each call gives a new reference. */
struct schema *schema_builtin(void);
