/*
 * The text of a reference: `${name}`, `${/path:name}`, `${name:-fallback}`, `${name|url}`, and `$$`
 * for a dollar sign. Each item of a list is such a text, and so is each string in JSON.
 *
 * Every value here is a reference that is not sealed.
 */
#pragma once

#include "daemon/base/error.h"
#include "daemon/model/tree/value.h"

/* Each points into the text. The data of `path` and `fallback` is NULL for none. */
struct placeholder {
	struct span whole, path, name, fallback;
	bool encodes;
};

/*
 * Takes a piece off a text that is not empty: literal text, and then a placeholder, whose `whole`
 * is empty if there is none. An error quotes nothing, since the text may be a secret.
 */
bool template_next(struct span *rest, struct span *literal, struct placeholder *placeholder,
		   struct error *error);

/* Whether the text is one placeholder and nothing else. */
bool template_is_lone(struct span text, struct placeholder *placeholder);

/* Appends the data that the reference has once `replace` has appended each of its texts anew. */
typedef bool template_replacer(void *context, struct span text, struct buffer *out,
			       struct error *error);
bool template_map(const struct value *reference, template_replacer *replace, void *context,
		  struct buffer *out, struct error *error);

/* Visits each placeholder, with its path in the usual form, or NULL. False for a bad text. */
typedef void placeholder_visitor(void *context, const char *path,
				 const struct placeholder *placeholder);
bool template_each(const struct value *reference, placeholder_visitor *visit, void *context,
		   struct error *error);

/* Whether the value can be a reference at all, wherever it is read. */
bool template_check(const struct value *reference, struct error *error);

/* Whether it only names another value, and so holds nothing to keep secret. */
bool template_only_names(const struct value *reference);
