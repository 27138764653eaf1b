/* The names in a folder: of its three files, and of the folder for a key. */
#pragma once

#include <stdbool.h>

enum key_file {
	SCHEMA_FILE,
	VALUES_FILE,
	SECRETS_FILE,
	KEY_FILE_COUNT,
};

extern const char *const key_file_names[KEY_FILE_COUNT];

/* The one of those that a name such as values.yml is likely meant for, or NULL. */
const char *key_file_meant(const char *name);

/* Ends the name of a folder whose key's name goes on in that of the folder within it. */
#define NAME_GOES_ON "%+"

/* The key's folder, relative to the top. No name in it starts with a dot, or is too long. */
const char *folder_of_key(const char *path);

/* The name, or the part of one, that a folder's stands for. NULL if no key can have it. */
const char *key_name_of_folder(const char *name, bool *goes_on);
