/* The numbers in a record, as IIS defines them, and the marks that the wire adds. */
#pragma once

#include "protocol/types.h"

enum attribute {
	ATTRIBUTE_INHERIT = 1,
	ATTRIBUTE_SECURE = 4,
	ATTRIBUTE_REFERENCE = 8,
	ATTRIBUTE_VOLATILE = 16,
	ATTRIBUTE_INSERT_PATH = 64,
	ATTRIBUTES_KNOWN = 1 | 4 | 8 | 16 | 64,
};

enum user_type {
	USER_TYPE_SERVER = 1,
	USER_TYPE_FILE = 2,
	USER_TYPE_WAM = 100,
	USER_TYPE_ASP = 101,
};

enum record_mark {
	MARK_INHERITED = 1,
	MARK_HIDDEN = 2,
	MARK_SEALED = 4,
	MARK_CUSTOM = 8,
	MARK_BOOL = 16,
	MARK_UNFIT = 32,
	MARK_DEFAULT = 64,
	MARK_SCOPED = 128,
	/* What a text stands for. */
	MARK_NUMERIC = 256,
	MARK_TRUTH = 512,
	MARK_JSON = 1024,
	MARK_GLOBAL = 2048,
	MARK_NULL = 4096, /* always with MARK_HIDDEN, by which earlier clients expect no data */
	MARK_RESULT = 8192,
	MARK_NO_RESULT = 16384, /* with MARK_HIDDEN too */
};

enum {
	ID_KEY_TYPE = 1002,
	SPELLING_MOST_BYTES = 65536,
};

/* What stands for a secret that is not shown. */
#define SECRET_PLACEHOLDER "(secret)"

/* What stands for a null. */
#define NULL_PLACEHOLDER "(hidden)"
