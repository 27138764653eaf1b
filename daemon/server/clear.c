#include "daemon/server/clear.h"

#include "daemon/model/memory.h"

struct value *clear_open(const struct keyring *keyring, const struct value *secret,
			 struct error *error)
{
	if (secret->form == FORM_SEALED)
		return secret_open(keyring, secret, error);
	if (secret->form == FORM_PLAIN)
		return value_ref(secret);
	error_format(
		error, STATUS_SEALED,
		"the value cannot be opened: its text in the file is damaged, or not of its type");
	return NULL;
}

void clear_release(struct value **value)
{
	struct value *held = *value;

	if (held && (held->attributes & ATTRIBUTE_SECURE) && held->form == FORM_PLAIN &&
	    reference_is_sole(&held->references))
		explicit_bzero(held->data, held->size);
	value_unref(held);
}
