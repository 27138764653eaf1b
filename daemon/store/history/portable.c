/* Seals the secrets of a backup or an export under a password, and opens them again. */
#include "daemon/store/history/portable.h"

bool portable_write(struct document_output output, const struct xml_context *xml,
		    struct span password, struct buffer *out, struct error *error)
{
	CLEANUP(keyring_wipe) struct keyring keyring = { 0 };
	CLEANUP(buffer_deinit) struct buffer lock = { 0 };
	CLEANUP(key_release) struct key *tree = NULL;
	CLEANUP(key_release) struct key *inherited = NULL;

	if (password.data) {
		if (!password_lock(password, &keyring, &lock, error))
			return false;
		tree = secrets_reseal(output.tree, xml->keyring, &keyring);
		if (output.inherited)
			inherited = secrets_reseal(output.inherited, xml->keyring, &keyring);
		output.tree = tree;
		output.inherited = inherited;
		output.password_lock = buffer_string(&lock);
	}
	document_write(&output, xml, out);
	return true;
}

static void replace_tree(struct key **tree, struct key *new)
{
	key_unref(*tree);
	*tree = new;
}

bool portable_open(const char *name, const struct xml_context *xml, struct span password,
		   struct document *document, struct error *error)
{
	CLEANUP(keyring_wipe) struct keyring keyring = { 0 };

	replace_tree(&document->tree, document_lasting_tree(document));
	if (!document->password_lock)
		return true;
	if (!password.data)
		return error_set(error, STATUS_WRONG_PASSWORD, "%s needs its password", name);
	if (!password_unlock(password, span_of(document->password_lock), &keyring, error))
		return false;
	replace_tree(&document->tree, secrets_reseal(document->tree, &keyring, xml->keyring));
	if (document->inherited)
		replace_tree(&document->inherited,
			     secrets_reseal(document->inherited, &keyring, xml->keyring));
	return true;
}

bool portable_read(struct span bytes, const char *name, const struct xml_context *xml,
		   struct span password, struct document *document, struct error *error)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };

	return document_read(bytes, xml, 0, document, &problems)
		       ? portable_open(name, xml, password, document, error)
		       : problems_to_error(&problems, name, error);
}
