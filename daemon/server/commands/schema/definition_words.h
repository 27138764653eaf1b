/* Reads the definitions of SETSCHEMA and SETSCOPE from a request's words. */
#pragma once

#include "daemon/server/call.h"

struct words {
	struct call *call;
	size_t next;	/* argument */
	char **strings; /* copies of the words, which a definition borrows */
	size_t string_count;
};

void words_deinit(struct words *words);

/* Takes the next word only if it is this one. */
bool words_accept(struct words *words, const char *keyword);

bool words_take(struct words *words, struct span *word);
bool words_take_string(struct words *words, const char **text);

/* Refuses the next word, where one of `starts` should be. */
bool words_refuse(struct words *words, const char *starts);

struct property_builder {
	struct property property;
	bool has_id;
	struct flag flags[SCHEMA_MOST_FLAGS];
	struct span *classes;
	size_t class_count;
	struct buffer choices;
};

void property_builder_deinit(struct property_builder *builder);

/* Reads all that follows PROPERTY into a builder that is all zeroes. An error names the property.
 */
bool words_take_property(struct words *words, bool is_scoped, struct property_builder *builder);
