#include "protocol/record.h"

#include "protocol/text.h"

static const char *const type_names[] = {
	[TYPE_DWORD] = "DWORD",	      [TYPE_STRING] = "STRING",	  [TYPE_BINARY] = "BINARY",
	[TYPE_EXPANDSZ] = "EXPANDSZ", [TYPE_MULTISZ] = "MULTISZ",
};

const char *data_type_name(enum data_type type)
{
	return type_names[type];
}

bool data_type_parse(struct span name, enum data_type *type)
{
	for (enum data_type each = TYPE_DWORD; each <= TYPE_MULTISZ; each++) {
		if (text_is(name, type_names[each])) {
			*type = each;
			return true;
		}
	}
	return false;
}
