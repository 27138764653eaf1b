/* The choices and the pattern of a string, or of each item of a list. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/model/schema/property.h"

enum {
	SCHEMA_MOST_CHOICES = 1024
};

/* Takes the next of a property's choices off `*rest`, which is NULL at the end. */
bool choices_next(const char **rest, struct span *choice);

/* Adds one to the text of a property's choices. */
bool choices_append(struct buffer *choices, struct span choice, struct error *error);

/* Whether a definition's choices and pattern can be used. */
bool text_rules_check(const struct property *property, struct error *error);

/* Whether plain data keeps to them. */
bool text_rules_allow(const struct property *property, struct span data, bool secret,
		      struct error *error);
