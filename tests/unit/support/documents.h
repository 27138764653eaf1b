/* What the tests of MetaBase.xml share. Results last until the next call or the test's end. */
#pragma once

#include "daemon/xml/document.h"
#include "tests/unit/suite.h"

/* The keys start on line 3. */
#define METABASE(keys) \
	"<configuration><MBProperty>\n" \
	"<IIS_Global Location='.' ChangeNumber='7' HistoryMajorVersionNumber='3'/>\n" keys \
	"\n</MBProperty></configuration>\n"

struct documents {
	struct xml_context xml;
	struct limits limits;
	struct keyring keyring;
	struct document document;
	struct problems problems;
	struct buffer written, message;
};

extern struct documents documents;

/* A suite's one case, with `documents` set up for each test. */
TCase *documents_case(Suite *suite);

bool documents_try(struct span bytes);
void documents_read(const char *text); /* it must have no problem */

/* The problem at the index, as printed for a file named "f". */
const char *documents_problem(size_t index);

/* Writes the document that was last read. `previous` may be NULL. */
const char *documents_write(const char *previous);

const struct value *documents_value(const char *path, const char *property);

/* Sets a property from text, with one list item a line. NULL text unsets it. */
void documents_set(const char *path, const char *property, const char *text);

/* Asserts that the bytes read as the tree, spelling included, and hold no clear secret. */
void documents_expect_tree(struct span bytes, const struct key *tree);

#define ck_assert_contains(text, part) \
	do { \
		const char *whole = (text); \
		ck_assert_msg(strstr(whole, (part)), "\"%s\" is not in: %.1500s", (part), whole); \
	} while (0)
