/* All the parts of the schema, for the code that uses it. The parts do not include this. */
#pragma once

#include "daemon/model/schema/schema_builtin.h"
#include "daemon/model/schema/schema_merge.h"
#include "daemon/model/schema/schema_names.h"
#include "daemon/model/schema/schema_table.h"
#include "daemon/model/schema/schema_text.h"
