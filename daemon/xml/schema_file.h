/* MBSchema.xml: bytes to schema and back. This gathers the two halves for other folders. */
#pragma once

#include "daemon/xml/schema_file_read.h"
#include "daemon/xml/schema_file_write.h"
