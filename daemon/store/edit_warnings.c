/* Warns of a definition that cannot go, and of sealed text under a name that holds no secret. */
#include "daemon/store/edit_warnings.h"

#include "daemon/model/scope.h"
#include "daemon/model/value_text.h"
#include "protocol/text.h"

struct search {
	struct edit *edit;
	const struct key *base;
};

static void warn(struct edit *edit, const char *path, const struct value *value,
		 const char *message)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };

	value_print_name(edit->schema, value, &name);
	problems_add(&edit->refusals, SEVERITY_WARNING,
		     (struct place){ .path = path, .property = buffer_string(&name) }, "%s",
		     message);
}

static bool warn_of_deleted_definitions(void *context, const char *path, const struct key *borrowed)
{
	const struct search *search = context;
	const struct key *before = tree_find(search->base, path);

	for (size_t i = 0; before && i < borrowed->value_count; i++)
		if (key_slot(before, borrowed->values[i]))
			warn(search->edit, path, borrowed->values[i],
			     "its Definition is gone from the file, but stays in force because the "
			     "file still uses the name; to remove it, remove its values too");
	return true;
}

static bool is_stray_secret(const struct value *value)
{
	if (!value || value->kind != VALUE_PROPERTY || value->form != FORM_PLAIN ||
	    (value->attributes & ATTRIBUTE_SECURE) || data_type_is_number(value->type))
		return false;
	if (data_type_is_bytes(value->type)) {
		CLEANUP(buffer_deinit) struct buffer hex = { 0 };

		text_append_hex(&hex, value_data(value));
		return secret_text_is_sealed(buffer_span(&hex));
	}
	return secret_text_is_sealed(text_trim(span_of(value->data)));
}

void edit_add_warnings(struct edit *edit, const struct key *base, const struct changes *differences,
		       const struct file_state *files)
{
	/* A file that left definitions to the daemon before has not deleted them now. */
	if (edit->document.borrowed && !files->lacks_definitions)
		scopes_walk(edit->document.borrowed, "/", warn_of_deleted_definitions,
			    &(struct search){ edit, base });
	for (size_t i = 0; i < differences->count; i++)
		if (is_stray_secret(differences->items[i].after))
			warn(edit, differences->items[i].path, differences->items[i].after,
			     "this looks like a sealed secret, but the property is not SECURE, so "
			     "the hex itself is stored and programs will read that");
}
