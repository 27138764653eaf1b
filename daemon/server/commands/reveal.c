/* Opens a secret for one request. */
#include "daemon/server/commands/reveal.h"

struct value *secret_reveal(const struct keyring *keyring, const struct value *secret,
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
