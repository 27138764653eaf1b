/* A value as the schema sees it: whether it is allowed, and how messages show it. */
#pragma once

#include "daemon/base/limits.h"
#include "daemon/base/problem.h"
#include "daemon/model/schema/definition.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/model/schema/schema.h"
#include "daemon/model/schema/value_syntax.h"
#include "daemon/model/secret/secret.h"
#include "daemon/model/tree/key.h"
#include "daemon/model/tree/value.h"

#define FLATTENED_ADVICE "put each item on its own line, or write a space inside an item as &#32;"
#define FLATTENED_LIST \
	"this list seems to have lost its line ends to an XML formatter: " FLATTENED_ADVICE
#define WRONG_TYPE_SECRET \
	"the text typed here is not a valid %s, or holds damaged sealed text; type the secret " \
	"again"

#define FORGOTTEN_VALUE "it is VOLATILE, so the log has not kept what it was"

/* Comes before the sealed text of such a secret. */
#define UNREADABLE_SECRET "unreadable:"

/*
 * Whether a client could have set this value: false, with the cause, for one out of range or over
 * the size limit, an unknown key type, FORM_UNREADABLE, VALUE_UNKNOWN and VALUE_RAW. Comments pass,
 * and so do sealed values that are whole. A scope's constraints are left to value_fits.
 */
bool value_check(const struct schema *schema, const struct value *value,
		 const struct limits *limits, struct error *error);

/* The same at a key: with its scope's constraints, and of what a secret holds if it opens. */
bool value_fits(struct definitions definitions, const struct keyring *keyring,
		const struct value *value, const struct limits *limits, struct error *error);

/* The schema's name, UnknownName_<id>, an unknown attribute's name, or what it is. */
void value_print_name(const struct schema *schema, const struct value *value, struct buffer *out);

/* problems_add for a value at the path, by its name; or for the key itself if `value` is NULL. */
struct problem *value_report(struct problems *problems, enum severity severity,
			     const struct schema *schema, const char *path,
			     const struct value *value, const char *message);

/* A short form for messages, with secrets hidden. NULL is "(not set)". */
void value_print_brief(const struct schema *schema, const struct value *value, struct buffer *out);
