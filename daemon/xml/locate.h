/* Finds where in a file a problem is, given only its key and property. */
#pragma once

#include "daemon/xml/document_core.h"

/*
 * Gives a line and column to each problem that has a path and no line: those of its property
 * (named as by value_print_name), else of its key, else of where the key would stand.
 */
void document_locate(struct span bytes, const struct xml_context *xml, struct problems *problems);
