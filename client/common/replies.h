/* Short ways to own the library's results, to read a reply, and to ask about the schema. */
#pragma once

#include "protocol/types.h"

#include <inttypes.h>
#include <metabase.h>
#include <stdbool.h>

/* For a pointer to a result of the library. */
#define OWNED CLEANUP(release_result)

static inline void release_result(void *pointer)
{
	mb_free(*(void **)pointer);
}

/* The item that follows those already taken, or NULL. */
static inline const mb_reply *reply_next(const mb_reply *array, size_t *taken)
{
	return *taken < mb_reply_size(array) ? mb_reply_item(array, (*taken)++) : NULL;
}

#define REPLY_EACH(item, array) \
	for (const mb_reply *item, *item##_all = (array); item##_all; item##_all = NULL) \
		for (size_t item##_taken = 0; (item = reply_next(item##_all, &item##_taken));)

/* "" and 0 for an entry that the map lacks. */
const char *field_text(const mb_reply *map, const char *name);
uint64_t field_number(const mb_reply *map, const char *name);

/* Appends "key: property: message", less what is not known. */
void problem_append(struct buffer *text, const mb_problem *problem);

/* A record that the library gave always has a type. */
static inline enum data_shape shape_of(const mb_record *record)
{
	return data_type_shape((enum data_type)record->value.type);
}

/* False also if the caller may not read it. */
bool key_exists(mb_client *client, mb_handle handle, const char *path);

/* The reply to GETSCHEMA for one property, flag or key type, or for all if `name` is NULL. */
mb_status schema_fetch(mb_client *client, const char *name, mb_reply **schema);

/* The first property in such a reply, or NULL. */
const mb_reply *schema_property(const mb_reply *schema);

/* Whether values of the named type, or of the named property, are lists. */
bool type_is_list(const char *name);
bool property_is_list(mb_client *client, const char *name);
