/* The definitions of the scope that a key is in, to look names up in. */
#pragma once

#include "client/mbctl/formats/setting.h"
#include "client/mbctl/session.h"

struct definition {
	const char *name;
	enum syntax syntax;
	bool is_secret;
	bool is_guessed;   /* its type came from a value, and may widen */
	uint64_t order;	   /* 0 for none */
	const char *parts; /* of the name, one a line, if only some of its dots nest; or NULL */
	struct layout layout;
	const mb_reply *reply; /* as GETSCHEMA has it */
};

struct definitions {
	const char *scope; /* its key, or NULL */
	mb_reply *reply;
	struct definition *items; /* by name, whatever its case */
	size_t count;
};

/* Takes the reply to GETSCOPE or GETSCHEMA, which may be NULL. */
struct definitions definitions_index(mb_reply *reply);

/* The key need not exist. Outside a scope there are none. */
struct definitions definitions_fetch(const char *path);

/* Where they are only a help: any failure, and a NULL client, give none. */
struct definitions definitions_try(mb_client *client, const char *path);
void definitions_deinit(struct definitions *definitions);

/* After names have been changed. */
void definitions_sort(struct definitions *definitions);

/* NULL if there is none. The second, like the daemon, falls back on another case. */
const struct definition *definition_exact(const struct definitions *definitions, const char *name);
const struct definition *definition_find(const struct definitions *definitions, const char *name);

/* Whether some name is this one, a dot, and more. */
bool definitions_continue(const struct definitions *definitions, const char *name);

/* The name, with a line end for each dot that nests. */
const char *definition_parts(const struct definition *definition);

/* Sets `parts` or `is_flat`, where the name alone would nest in another way. */
void definition_set_parts(struct definition *definition, const char *parts);

/* The next that nests under `map`, or NULL. `previous` is NULL at first. */
const struct definition *definitions_next_under(const struct definitions *definitions,
						const struct definition *map,
						const struct definition *previous);

/* A new definition for the map that other names nest under, spelled as they spell it. */
bool definition_for_map(const struct definitions *definitions, const char *name,
			struct definition *map);

/* The name that a mistyped one may mean, or NULL. */
const char *definitions_suggest(const struct definitions *definitions, const char *name);

/* The words of SETSCOPE for a new property. */
void request_add_new(struct request *request, const struct definition *definition);

/* As they are printed: in the order in which they were defined, and otherwise by name. */
int definition_compare_order(const struct definition *a, const struct definition *b);
const struct definition **definitions_in_order(const struct definitions *definitions);

/* These read one property of such a reply. A bound is "min" or "max". NULL stands for none. */
const char *property_bound(const mb_reply *property, const char *which);
mb_record *property_default(const mb_reply *property);
bool property_type_has(const mb_reply *property, enum syntax_trait trait);

/* As IIS and a schema file spell them. The last has no bit. */
extern const struct attribute_name {
	unsigned bit;
	const char *name, *entry;
} attribute_names[];

/* What a definition may say, in a file and on the command line. */
struct definition_entry {
	const char *entry;
	const char *word; /* on the wire, before its value */
	enum option option;
	unsigned attribute; /* or the bit that it sets */
};

enum {
	DEFINITION_ENTRY_COUNT = 11
};

extern const struct definition_entry definition_entries[DEFINITION_ENTRY_COUNT];
