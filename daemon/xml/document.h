/*
 * MetaBase.xml, and exports, which share its form: bytes to tree and back. This gathers the parts
 * for other folders, and the parts do not include it.
 */
#pragma once

#include "daemon/xml/clear_secrets.h"
#include "daemon/xml/document_core.h"
#include "daemon/xml/locate.h"
#include "daemon/xml/reader.h"
#include "daemon/xml/writer.h"
