/* Finds the key that a mistyped path may have meant. */
#pragma once

#include <metabase.h>

/* A key that exists and is spelled much like this missing one, or NULL. */
const char *key_suggest(mb_client *client, const char *path);
