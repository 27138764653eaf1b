/* The one YAML reader. It needs libyaml, so libmetabase must not use it. */
#pragma once

#include "protocol/yaml/node.h"

#include <obstack.h>

/* What a caller accepts beyond plain YAML. */
enum yaml_extra {
	/* An alias shares its anchor's children, so the caller must bound its walk of the tree. */
	YAML_WITH_ALIASES = 1 << 0,
	YAML_WITH_PLAIN_TAGS = 1 << 1, /* !!str, !!int, !!bool and !!null */
	YAML_WITH_NUL = 1 << 2,	       /* in a value; the caller looks at `has_nul` */
	/*
	 * An application's file: SETTINGS_MOST_DEPTH, NODE_NUL, !!float, and anchors that are set
	 * again. What would be lost is refused: a tag on a list or map, and an alias within itself.
	 */
	YAML_AS_SETTINGS = 1 << 3,
	YAML_WITH_REFERENCES = 1 << 4, /* !ref on a scalar */
};

/*
 * Reads UTF-8 text. Gives the first document that is not empty, whose `next` is the second; a null
 * node if there is none; or NULL and the error. All of it, the message too, lives in `memory`.
 */
struct node *yaml_read(struct span text, unsigned extras, struct obstack *memory,
		       struct syntax_error *error);
