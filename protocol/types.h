/*
 * Every type of value, declared once, for the daemon, the library and the programs.
 *
 * A value carries one of IIS's five data types, which says how it is stored and sent. Those are
 * released, and no more are added. The schema gives each property a syntax: a data type, and the
 * rules for what may be typed. BOOL, for one, is a DWORD that is spelt TRUE or FALSE. A client
 * that does not know a syntax can thus still read the value.
 *
 * To add a type, add a row to SYNTAXES and build. The compiler then names each switch that must
 * decide how to parse, check and print it; they are all in daemon/model/schema/value_syntax.c. To
 * keep it so, give no switch on these enums a default, and ask the row rather than compare with a
 * type.
 */
#pragma once

#include "protocol/buffer.h"

/* What code that only carries a value needs to know of it. */
enum data_shape {
	SHAPE_NUMBER, /* 32 bits, unsigned */
	SHAPE_TEXT,   /* UTF-8 */
	SHAPE_BYTES,  /* hex, wherever it is text */
	SHAPE_LIST,   /* of texts, none of them empty */
};

enum syntax_trait {
	NO_TRAITS = 0,
	TAKES_RANGE = 1 << 0, /* a definition may give a minimum and a maximum */
	TAKES_FLAGS = 1 << 1, /* a definition may name its bits */
	IS_BOOLEAN = 1 << 2,
	IS_IIS_ALIAS = 1 << 3,	   /* accepted for the sake of IIS's schema, but not suggested */
	IS_TYPED_TEXT = 1 << 4,	   /* stored as it was typed, but not every text will do */
	TAKES_BOUNDS = 1 << 5,	   /* a minimum and a maximum that are typed like a value */
	TAKES_TEXT_RULES = 1 << 6, /* choices and a pattern */
};

/* clang-format off */

/* name, number on the wire and on disk, shape. Each is also a syntax, of the same name. */
#define DATA_TYPES(X) \
	X(DWORD,    1, SHAPE_NUMBER) \
	X(STRING,   2, SHAPE_TEXT) \
	X(EXPANDSZ, 4, SHAPE_TEXT) \
	X(MULTISZ,  5, SHAPE_LIST) \
	X(BINARY,   3, SHAPE_BYTES)

/* id, name, data type, traits. Files and requests have the name, so the order is free to change. */
#define SYNTAXES(X) \
	X(DWORD,     "DWORD",     TYPE_DWORD,    TAKES_RANGE | TAKES_FLAGS) \
	X(BOOL,      "BOOL",      TYPE_DWORD,    IS_BOOLEAN) \
	X(STRING,    "STRING",    TYPE_STRING,   TAKES_TEXT_RULES) \
	X(EXPANDSZ,  "EXPANDSZ",  TYPE_EXPANDSZ, TAKES_TEXT_RULES) \
	X(MULTISZ,   "MULTISZ",   TYPE_MULTISZ,  TAKES_TEXT_RULES) \
	X(MIMEMAP,   "MIMEMAP",   TYPE_MULTISZ,  TAKES_TEXT_RULES | IS_IIS_ALIAS) \
	X(BINARY,    "BINARY",    TYPE_BINARY,   NO_TRAITS) \
	X(NTACL,     "NTACL",     TYPE_BINARY,   IS_IIS_ALIAS) \
	X(IPSECLIST, "IPSECLIST", TYPE_BINARY,   IS_IIS_ALIAS) \
	X(INT,       "int",       TYPE_STRING,   IS_TYPED_TEXT | TAKES_BOUNDS) \
	X(FLOAT,     "float",     TYPE_STRING,   IS_TYPED_TEXT | TAKES_BOUNDS) \
	X(BOOLEAN,   "boolean",   TYPE_STRING,   IS_TYPED_TEXT | IS_BOOLEAN) \
	X(DURATION,  "duration",  TYPE_STRING,   IS_TYPED_TEXT | TAKES_BOUNDS) \
	X(SIZE,      "size",      TYPE_STRING,   IS_TYPED_TEXT | TAKES_BOUNDS) \
	X(JSON,      "json",      TYPE_STRING,   IS_TYPED_TEXT)

enum data_type {
#define X(name, number, shape) TYPE_##name = (number),
	DATA_TYPES(X)
#undef X
};

enum syntax {
#define X(id, name, type, traits) SYNTAX_##id,
	SYNTAXES(X)
#undef X
};

/* clang-format on */

/* Whether a number from outside is an enum data_type. */
bool data_type_exists(unsigned number);

/* In the table's order; false past the end. */
bool data_type_at(size_t index, enum data_type *type);
bool syntax_at(size_t index, enum syntax *syntax);

const char *data_type_name(enum data_type type);
const char *syntax_name(enum syntax syntax);

/* Both ignore case, and the second also spaces around the name. `list` is MULTISZ. */
bool data_type_parse(struct span name, enum data_type *type);
bool syntax_parse(struct span name, enum syntax *syntax);

/* In a scope, `bool` is BOOLEAN, which reads back as typed, and the names are string and list. */
bool scope_syntax_parse(struct span name, enum syntax *syntax);
const char *scope_syntax_name(enum syntax syntax);

enum data_type syntax_data_type(enum syntax syntax);
enum data_shape syntax_shape(enum syntax syntax);
bool syntax_has(enum syntax syntax, enum syntax_trait trait);

/* The syntax of a value that the schema does not describe. */
enum syntax data_type_syntax(enum data_type type);

/* Inline, since it is asked of every value that is read or sent. What is no property may have 0. */
static inline enum data_shape data_type_shape(enum data_type type)
{
#define X(name, number, shape) [number] = (shape),
	static const enum data_shape shapes[] = { [0] = SHAPE_TEXT, DATA_TYPES(X) };
#undef X

	return shapes[type];
}

static inline bool data_type_is_number(enum data_type type)
{
	return data_type_shape(type) == SHAPE_NUMBER;
}

static inline bool data_type_is_text(enum data_type type)
{
	return data_type_shape(type) == SHAPE_TEXT;
}

static inline bool data_type_is_bytes(enum data_type type)
{
	return data_type_shape(type) == SHAPE_BYTES;
}

static inline bool data_type_is_list(enum data_type type)
{
	return data_type_shape(type) == SHAPE_LIST;
}

/* "DWORD, STRING, ... or BINARY", for messages and help. */
struct type_choices {
	char text[256];
};

struct type_choices data_type_choices(void);
struct type_choices syntax_choices(void); /* without IIS's aliases */
struct type_choices scope_syntax_choices(void);
