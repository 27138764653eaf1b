/* A secret in clear text, for the moment that a request needs it so. */
#pragma once

#include "daemon/model/secret.h"

/* The plain value of a SECURE one in any form, or NULL with STATUS_SEALED and the reason. */
struct value *secret_reveal(const struct keyring *keyring, const struct value *secret,
			    struct error *error);
