/* MBSchema.xml: bytes to schema and back. This gathers the parts for other folders. */
#pragma once

#include "daemon/xml/schema/schema_file_read.h"
#include "daemon/xml/schema/schema_file_write.h"
