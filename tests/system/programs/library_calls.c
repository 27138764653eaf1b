/* Each function of the library on the standard keys, against a daemon that stays up. */
#include "tests/system/programs/driver.h"

static void values(void)
{
	const char *bindings[] = { ":81:", "caf\xc3\xa9 \"x\"" };
	mb_handle site = open_key(SHOP, MB_READ | MB_WRITE);
	mb_value list, bytes;

	OK(mb_set(mb, site, NULL, "serverbindings", mb_multisz(bindings, 2)));
	OK(mb_set(mb, site, "", "90001", mb_binary("\0\xff", 2)));
	OK(mb_set(mb, site, "", "LogFileDirectory", mb_expandsz("%root%")));
	OK(mb_set_text(mb, site, "ROOT", "AccessFlags",
		       (const char *[]){ "AccessRead | AccessScript" }, 1));
	OK(mb_close_key(mb, site));
	OK(mb_get(mb, MB_ROOT, SHOP, "ServerBindings", 0, &list));
	OK(mb_get(mb, MB_ROOT, SHOP, "90001", 0, &bytes));
	OK(mb_put(mb, SHOP, "ServerBindings", mb_multisz(NULL, 0)));
	OK(mb_set_cache_size(mb, 0));
	REQUIRE(list.size == 2 && is_same(list.items[1], bindings[1]) && !list.items[2]);
	REQUIRE(bytes.size == 2 && memcmp(bytes.bytes, "\0\xff", 2) == 0);
	mb_value_clear(&list);
	mb_value_clear(&bytes);
	REQUIRE(read_dword(SHOP "/ROOT", "AccessFlags") == 513);
	REQUIRE(reads_string(SHOP, "LogFileDirectory", "%root%"));

	GIVES(MB_INVALID_DATA, mb_put(mb, SHOP, "MaxConnections", mb_string("5")));
	GIVES(MB_INVALID_DATA, mb_put(mb, SHOP, "ServerComment", mb_dword(5)));
	GIVES(MB_INVALID_DATA,
	      mb_put_text(mb, SHOP, "MaxConnections", (const char *[]){ "five" }, 1));
	OK(mb_put_text(mb, SHOP, "MaxConnections", (const char *[]){ "5" }, 1));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 5);
	GIVES(MB_DATA_NOT_FOUND, mb_get(mb, MB_ROOT, SHOP, "ConnectionTimeout", 0, &list));
	GIVES(MB_INVALID_ARGUMENT, mb_get(mb, MB_ROOT, SHOP, "KeyType", MB_MOVE, &list));
	GIVES(MB_INVALID_ARGUMENT, mb_get(mb, MB_ROOT, SHOP, NULL, 0, &list));
	SAME(mb_error(mb), "property is NULL");
	SAME(mb_status_name(MB_OUTCOME_UNKNOWN), "OUTCOME_UNKNOWN");
	SAME(mb_version(), METABASE_VERSION);
}

static void records(void)
{
	mb_handle site = open_key(SHOP, MB_WRITE);
	mb_record *record;
	mb_records *all;

	OK(mb_set_record(mb, site, "", "90002", 77, MB_ATTRIBUTE_INHERIT, mb_dword(3)));
	OK(mb_set(mb, site, "", "AnonymousUserPass", mb_string("hush")));
	OK(mb_close_key(mb, site));
	OK(mb_get_record(mb, MB_ROOT, SHOP "/ROOT/x", "90002", MB_INHERIT | MB_PARTIAL_PATH,
			 &record));
	REQUIRE(record->user_type == 77 && record->marks & MB_MARK_INHERITED);
	SAME(record->origin, SHOP);
	mb_free(record);
	OK(mb_get_record(mb, MB_ROOT, SHOP, "AnonymousUserPass", 0, &record));
	REQUIRE(record->marks & MB_MARK_HIDDEN && !record->value.string);
	mb_free(record);
	REQUIRE(reads_string(SHOP, "AnonymousUserPass", "hush"));
	OK(mb_get_all_data(mb, MB_ROOT, SHOP, 0, 77, MB_DWORD, &all));
	REQUIRE(all->count == 1 && all->items[0].id == 90002);
	mb_free(all);
	OK(mb_enum_data(mb, MB_ROOT, SHOP, 0, 0, 0, MB_MULTISZ, &record));
	SAME(record->name, "ServerBindings");
	mb_free(record);
	GIVES(MB_DATA_NOT_FOUND, mb_enum_data(mb, MB_ROOT, SHOP, 1, 0, 0, MB_MULTISZ, &record));
}

static void keys(void)
{
	mb_handle all = open_key(SERVICE, MB_WRITE);
	uint64_t time, first, second;
	mb_names *names;

	OK(mb_add_key(mb, all, "3/a/b", "IIsWebDirectory"));
	GIVES(MB_ALREADY_EXISTS, mb_add_key(mb, all, "3", NULL));
	OK(mb_copy_key(mb, all, "1", all, "4", MB_OVERWRITE));
	OK(mb_rename_key(mb, all, "4", "5"));
	OK(mb_copy_data(mb, all, "5", all, "3", MB_MOVE, 0, MB_DWORD));
	OK(mb_delete_data(mb, all, "5", "ServerComment"));
	OK(mb_delete_all_data(mb, all, "5", 0, MB_MULTISZ));
	OK(mb_delete_child_keys(mb, all, "3/a"));
	OK(mb_delete_key(mb, all, "2"));
	OK(mb_set_last_change_time(mb, all, "1", 1000000));
	OK(mb_close_key(mb, all));

	OK(mb_enum_keys(mb, MB_ROOT, SERVICE, &names));
	REQUIRE(names->count == 3 && is_same(names->items[2], "5"));
	mb_free(names);
	OK(mb_get_child_paths(mb, MB_ROOT, SERVICE "/3/a", &names));
	REQUIRE(names->count == 0);
	mb_free(names);
	OK(mb_get_data_paths(mb, MB_ROOT, SERVICE, "MaxConnections", &names));
	REQUIRE(names->count == 2 && is_same(names->items[1], SERVICE "/3"));
	mb_free(names);
	GIVES(MB_DATA_NOT_FOUND, mb_enum_data(mb, MB_ROOT, SERVICE "/5", 1, 0, 0, MB_NONE, NULL));
	OK(mb_get_last_change_time(mb, MB_ROOT, SHOP, &time));
	OK(mb_get_data_set_number(mb, MB_ROOT, SHOP, &first));
	OK(mb_get_data_set_number(mb, MB_ROOT, SERVICE "/5", &second));
	REQUIRE(time == 1000000 && first != second);
}

static void handles(void)
{
	mb_handle site = open_key(SHOP, MB_READ);
	mb_handle_info *info;
	mb_outcome *outcome;
	mb_client *other;

	OK(mb_connect(NULL, &other));
	OK(mb_set_timeout(other, 0));
	GIVES(MB_PATH_BUSY, mb_put(other, SHOP, "MaxConnections", mb_dword(1)));
	OK(mb_change_permissions(mb, site, MB_WRITE, 0));
	OK(mb_get_handle_info(mb, site, &info));
	REQUIRE(is_same(info->path, SHOP) && info->access == (MB_READ | MB_WRITE));
	OK(mb_if_unchanged(mb, site, "", info->number));
	mb_free(info);
	OK(mb_set(mb, site, "", "MaxConnections", mb_dword(2)));
	OK(mb_pending(mb, site, 0, &outcome));
	REQUIRE(outcome->count == 1 && outcome->changes[0].old_record->value.dword == 100);
	mb_free(outcome);
	OK(mb_abort_key(mb, site));

	site = open_key(SHOP, MB_WRITE);
	OK(mb_set(mb, site, "", "MaxConnections", mb_dword(3)));
	GIVES(MB_INVALID_DATA, mb_set(mb, site, "", "MaxConections", mb_dword(3)));
	GIVES(MB_INVALID_DATA, mb_close_key(mb, site));
	REQUIRE(strstr(mb_error(mb), "MaxConnections") != NULL);

	site = open_key(SHOP, MB_WRITE);
	OK(mb_set(mb, site, "", "MaxConnections", mb_dword(4)));
	OK(mb_break_handle(other, site));
	GIVES(MB_INVALID_HANDLE, mb_close_key(mb, site));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 100);
	mb_disconnect(other);
}

static void batches(void)
{
	uint64_t before = change_number();
	mb_batch *batch = mb_batch_new(SERVICE);
	size_t failed;

	mb_batch_if_unchanged(batch, "1", before);
	mb_batch_add_key(batch, "1", NULL);
	mb_batch_set(batch, "1", "MaxConnections", mb_dword(5));
	mb_batch_set_record(batch, "1", "90003", 1, 0, mb_string("own"));
	mb_batch_delete_data(batch, "1", "ServerComment");
	mb_batch_delete_key(batch, "2");
	OK(mb_batch_commit(mb, batch, &failed));
	REQUIRE(failed == SIZE_MAX && change_number() == before + 1);
	GIVES(MB_CONFLICT, mb_batch_commit(mb, batch, &failed));
	REQUIRE(failed == 0);
	mb_batch_command(batch, 1, (const char *[]){ "SAVEDATA" }, NULL);
	GIVES(MB_INVALID_ARGUMENT, mb_batch_commit(mb, batch, &failed));
	REQUIRE(failed == 6);
	mb_batch_free(batch);

	batch = mb_batch_new(SHOP);
	mb_batch_set(batch, "", "MaxConnections", mb_dword(6));
	mb_batch_command(batch, 2, (const char *[]){ "RENAMEKEY", "LAST" }, NULL);
	GIVES(MB_ERROR, mb_batch_commit(mb, batch, &failed));
	mb_batch_free(batch);

	GIVES(MB_CONFLICT, mb_put_if(mb, before, SHOP, "MaxConnections", mb_dword(7)));
	GIVES(MB_PATH_NOT_FOUND, mb_put_if(mb, before, BLOG, "MaxConnections", mb_dword(7)));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 5);
	OK(mb_put_if(mb, before + 1, SHOP, "MaxConnections", mb_dword(7)));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 7);
}

static void long_lists(void)
{
	enum {
		KEYS = 4100
	};
	mb_batch *batch = mb_batch_new(BLOG "/ROOT");
	mb_subtree *subtree;
	mb_names *names;

	for (unsigned i = 0; i < KEYS; i++) {
		char name[16];

		snprintf(name, sizeof(name), "k%04u", i);
		mb_batch_add_key(batch, name, NULL);
		mb_batch_set(batch, name, "MaxConnections", mb_dword(i));
	}
	OK(mb_batch_commit(mb, batch, NULL));
	mb_batch_free(batch);
	OK(mb_enum_keys(mb, MB_ROOT, BLOG "/ROOT", &names));
	REQUIRE(names->count == KEYS && is_same(names->items[KEYS - 1], "k4099"));
	mb_free(names);
	OK(mb_get_child_paths(mb, MB_ROOT, "lm/w3svc/2/root/", &names));
	REQUIRE(names->count == KEYS && is_same(names->items[2000], BLOG "/ROOT/k2000"));
	mb_free(names);
	OK(mb_get_data_paths(mb, open_key(BLOG, MB_READ), "", "MaxConnections", &names));
	REQUIRE(names->count == KEYS && is_same(names->items[2000], "/ROOT/k2000"));
	mb_free(names);
	OK(mb_get_subtree(mb, MB_ROOT, BLOG, 0, &subtree));
	REQUIRE(subtree->count == KEYS + 2 && subtree->number == change_number());
	SAME(subtree->keys[0].path, BLOG);
	REQUIRE(subtree->keys[KEYS + 1].records.items[0].value.dword == KEYS - 1);
	mb_free(subtree);
}

static void changes(void)
{
	uint64_t before = change_number();
	mb_feed *feed;

	OK(mb_annotate(mb, "slower"));
	OK(mb_put(mb, SERVICE, "ConnectionTimeout", mb_dword(90)));
	OK(mb_put(mb, BLOG, "MaxConnections", mb_dword(1)));
	OK(mb_changes(mb, before, SHOP, 0, MB_FOREVER, &feed));
	REQUIRE(feed->count == 1 && feed->number == before + 2);
	SAME(feed->transactions->program, "library_calls");
	SAME(feed->transactions->message, "slower");
	REQUIRE(feed->transactions->changes->kind == MB_CHANGE_SET);
	REQUIRE(feed->transactions->changes->new_record->value.dword == 90);
	mb_free(feed);
	OK(mb_changes(mb, MB_NOW, SHOP, 0, 1, &feed));
	REQUIRE(feed->count == 0 && feed->number == before + 2);
	mb_free(feed);
	OK(mb_log(mb, "/", MB_NOW, 1, 0, &feed));
	REQUIRE(feed->count == 1 && feed->number == before + 2);
	mb_free(feed);
	OK(mb_undo(mb, before + 1, 0, NULL));
	REQUIRE(read_dword(SHOP, "ConnectionTimeout") == 120);
}

static void history(void)
{
	mb_archives *list;
	mb_outcome *outcome;

	OK(mb_put(mb, SHOP, "MaxConnections", mb_dword(1)));
	OK(mb_save_data(mb));
	OK(mb_reload(mb));
	OK(mb_enum_history(mb, &list));
	REQUIRE(list->count == 2 && list->items[1].version == 2 && list->items[1].size > 0);
	mb_free(list);
	OK(mb_diff(mb, "1", "MEMORY", NULL, 0, &outcome));
	REQUIRE(outcome->total == 1 && is_same(outcome->changes->property, "MaxConnections"));
	mb_free(outcome);
	OK(mb_set_listed_changes(mb, 0));
	OK(mb_diff(mb, "1", "MEMORY", NULL, 0, &outcome));
	REQUIRE(outcome->total == 1 && outcome->count == 0);
	mb_free(outcome);
	OK(mb_set_draft(mb, "back"));
	OK(mb_restore_history(mb, "1.0", SHOP, 0, &outcome));
	REQUIRE(outcome->number == 0 && outcome->total == 1 && strlen(outcome->draft) == 16);
	mb_free(outcome);
	OK(mb_set_draft(mb, NULL));
	OK(mb_restore_history(mb, "1.0", SHOP, MB_DRY_RUN, &outcome));
	REQUIRE(outcome->number == 0 && outcome->total == 1);
	mb_free(outcome);
	OK(mb_set_trial(mb, 3600));
	OK(mb_restore_history(mb, "1", NULL, 0, &outcome));
	REQUIRE(mb_reply_number(mb_reply_find(outcome->trial, "number")) == outcome->number);
	OK(mb_confirm(mb, outcome->number));
	mb_free(outcome);
	OK(mb_set_trial(mb, 0));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 100);
}

static void backups(void)
{
	mb_archives *list;
	mb_file *file;
	uint32_t version;

	OK(mb_backup(mb, "b", 4, 0, NULL, NULL));
	GIVES(MB_ALREADY_EXISTS, mb_backup(mb, "b", 4, 0, NULL, NULL));
	OK(mb_backup(mb, "b", MB_NEXT_VERSION, 0, NULL, &version));
	OK(mb_delete_backup(mb, "b", 4));
	OK(mb_enum_backups(mb, NULL, &list));
	REQUIRE(version == 5 && list->count == 1 && is_same(list->items->name, "b"));
	mb_free(list);
	OK(mb_export(mb, SHOP, MB_INHERIT, NULL, &file));
	OK(mb_import(mb, file->data, file->size, SHOP, BLOG, MB_MERGE, NULL, NULL));
	mb_free(file);
	REQUIRE(reads_string(BLOG, "ServerComment", "Shop"));
	OK(mb_restore(mb, "b", MB_HIGHEST_VERSION, 0, NULL, NULL));
	REQUIRE(reads_string(BLOG, "ServerComment", "Blog"));
	GIVES(MB_INVALID_ARGUMENT, mb_adopt(mb, NULL, 1, 0, NULL));
	GIVES(MB_INVALID_ARGUMENT, mb_adopt(mb, NULL, 0, MB_MERGE, NULL));
}

/* The test has set the secret, and taken its key away. */
static void unopened_secrets(void)
{
	const char *key = SHOP "/ROOT", *name = "UNCPassword";
	mb_record *record;
	mb_value value;
	mb_file *file;

	GIVES(MB_SEALED, mb_get(mb, MB_ROOT, key, name, 0, &value));
	REQUIRE(value.string == NULL);
	OK(mb_get_record(mb, MB_ROOT, key, name, MB_REVEAL, &record));
	REQUIRE(record->marks & MB_MARK_SEALED);
	mb_free(record);
	OK(mb_export(mb, key, 0, NULL, &file));
	OK(mb_backup(mb, "b", 0, 0, NULL, NULL));
	OK(mb_put(mb, key, name, mb_string("works")));
	for (unsigned force = 0; force <= MB_FORCE; force += MB_FORCE) {
		mb_status expected = force ? MB_OK : MB_SEALED;
		unsigned flags = force | MB_DRY_RUN;

		GIVES(expected, mb_import(mb, file->data, file->size, key, key, flags, NULL, NULL));
		GIVES(expected, mb_restore(mb, "b", 0, flags, NULL, NULL));
		GIVES(expected, mb_restore_history(mb, "2", key, flags, NULL));
		GIVES(expected, mb_undo(mb, change_number(), flags, NULL));
	}
	mb_free(file);
}

#define COMMAND(reply, ...) \
	OK(mb_command(mb, sizeof((const char *[]){ __VA_ARGS__ }) / sizeof(char *), \
		      (const char *[]){ __VA_ARGS__ }, NULL, reply))

/* Decodes a part of the reply, and checks something about what comes out. */
#define DECODES(type, function, part, condition) \
	do { \
		type *it; \
		OK(function(part, &it)); \
		REQUIRE(condition); \
		mb_free(it); \
	} while (0)

static void any_request(void)
{
	mb_reply *reply;
	mb_file *file;
	char since[24];

	OK(mb_set_reply_timeout(mb, 60000));
	OK(mb_ping(mb));
	snprintf(since, sizeof(since), "%llu", (unsigned long long)change_number());
	COMMAND(NULL, "PUT", "/LM", "MaxHistoryFiles", "12");
	COMMAND(&reply, "CHANGES", since, "/", "0");

	const mb_reply *transaction = mb_reply_item(mb_reply_item(reply, 1), 0);
	const mb_reply *change = mb_reply_item(mb_reply_find(transaction, "changes"), 0);

	REQUIRE(mb_reply_type_of(change) == MB_REPLY_MAP && mb_reply_size(reply) == 2);
	REQUIRE(mb_reply_name(change, 0) &&
		mb_reply_number(mb_reply_find(transaction, "total")) == 1);
	SAME(mb_reply_string(mb_reply_find(change, "kind")), "set");
	DECODES(mb_feed, mb_decode_feed, reply, it->count == 1);
	DECODES(mb_transaction, mb_decode_transaction, transaction, is_same(it->route, "api"));
	DECODES(mb_change, mb_decode_change, change, !it->old_record);
	DECODES(mb_record, mb_decode_record, mb_reply_find(change, "new"), it->value.dword == 12);
	mb_free(reply);
	COMMAND(&reply, "DUMP", "0", "/LM", "KEYSONLY");
	DECODES(mb_subtree, mb_decode_subtree, reply, it->count == 6);
	mb_free(reply);
	COMMAND(&reply, "GETALLDATA", "0", "/LM");
	DECODES(mb_records, mb_decode_records, reply, it->count == 3);
	mb_free(reply);
	COMMAND(&reply, "DIFF", "SAVED", "MEMORY", "/");
	DECODES(mb_outcome, mb_decode_outcome, reply, it->total == 1);
	mb_free(reply);
	COMMAND(NULL, "EXPORT", "/LM");
	OK(mb_download(mb, &file));
	OK(mb_upload(mb, file->data, file->size / 2));
	mb_free(file);
	COMMAND(&reply, "CHECK");
	DECODES(mb_problem, mb_decode_problem, mb_reply_item(reply, 0), it->is_error && it->line);
	mb_free(reply);
}

static void batches_under_a_handle(void)
{
	mb_batch *batch = mb_batch_new(NULL);
	mb_handle site = open_key(SHOP, MB_WRITE);
	mb_failures *failures;
	size_t failed;

	mb_batch_set(batch, "", "MaxConnections", mb_dword(7));
	OK(mb_batch_send(mb, batch, &failed));
	OK(mb_abort_key(mb, site));
	REQUIRE(failed == SIZE_MAX && read_dword(SHOP, "MaxConnections") == 100);
	REQUIRE(mb_batch_send(mb, batch, NULL) == MB_INVALID_HANDLE);

	site = open_key(SHOP, MB_WRITE);
	OK(mb_batch_send(mb, batch, NULL));
	OK(mb_close_key(mb, site));
	REQUIRE(read_dword(SHOP, "MaxConnections") == 7);

	site = open_key(SHOP, MB_WRITE);
	mb_batch_set(batch, "", "MaxConnections", mb_dword(8));
	mb_batch_set(batch, "", "NoSuchProperty", mb_dword(1));
	REQUIRE(mb_batch_send(mb, batch, &failed) == MB_INVALID_DATA && failed == 2);
	REQUIRE(mb_close_key(mb, site) == MB_INVALID_DATA);
	REQUIRE(read_dword(SHOP, "MaxConnections") == 7);

	site = open_key(SHOP, MB_WRITE);
	mb_batch_set(batch, "missing", "MaxConnections", mb_dword(1));
	OK(mb_batch_try(mb, site, batch, &failures));
	REQUIRE(failures->count == 2 && failures->items[0].index == 2 &&
		failures->items[1].status == MB_PATH_NOT_FOUND);
	OK(mb_abort_key(mb, site));
	mb_free(failures);
	mb_batch_free(batch);
}

/* The test sets limits.request_bytes to 1 KiB. */
static void small_requests(void)
{
	static char text[300000];
	mb_handle site = open_key(SHOP, MB_WRITE);
	mb_file *file;

	memset(text, 'x', sizeof(text) - 1);
	OK(mb_set(mb, site, "", "MaxConnections", mb_dword(1)));
	REQUIRE(mb_set(mb, site, "", "ServerComment", mb_string(text)) != MB_OK);
	REQUIRE(strstr(mb_error(mb), "limits.request_bytes") != NULL);
	REQUIRE(mb_close_key(mb, site) != MB_OK);
	REQUIRE(read_dword(SHOP, "MaxConnections") == 100);
	text[700] = '\0';
	OK(mb_put(mb, SHOP, "Realm", mb_string(text)));
	OK(mb_export(mb, "/LM", 0, NULL, &file));
	REQUIRE(file->size > 1024);
	OK(mb_import(mb, file->data, file->size, SHOP, BLOG, 0, NULL, NULL));
	REQUIRE(reads_string(BLOG, "ServerComment", "Shop"));
	mb_free(file);
}

static void references(void)
{
	const char *definitions[] = { "SETSCOPE", "0",	 "/app",   "PROPERTY", "host", "string",
				      "PROPERTY", "url", "string", "PROPERTY", "urls", "list" };
	mb_batch *first = mb_batch_new(NULL), *second = mb_batch_new(NULL);
	mb_outcome *outcome;
	mb_record *record;

	mb_batch_command(first, 2, (const char *[]){ "MAKEKEY", "/app" }, NULL);
	mb_batch_command(first, sizeof(definitions) / sizeof(*definitions), definitions, NULL);
	mb_batch_set(first, "/app", "host", mb_string("a"));
	mb_batch_set_reference(first, "/app", "url", (const char *[]){ "//${host}" }, 1);
	OK(mb_batch_apply(mb, first, 0, &outcome));
	REQUIRE(outcome->number && !outcome->results && reads_string("/app", "url", "//a"));
	mb_free(outcome);

	mb_batch_set(second, "/app", "host", mb_string("b"));
	OK(mb_batch_apply(mb, second, 0, &outcome));
	REQUIRE(outcome->results->total == 1 && outcome->results->count == 1);
	SAME(outcome->results->changes->new_record->value.string, "//b");
	mb_free(outcome);

	mb_handle app = open_key("/app", MB_WRITE);

	OK(mb_set_reference(mb, app, "", "urls", (const char *[]){ "$$", "${url}" }, 2));
	OK(mb_close_key(mb, app));
	OK(mb_get_record(mb, MB_ROOT, "/app", "urls", 0, &record));
	REQUIRE(record->marks & MB_MARK_RESULT && record->reference->size == 2);
	SAME(record->reference->items[1], "${url}");
	SAME(record->value.items[1], "//b");
	mb_free(record);
	mb_batch_free(first);
	mb_batch_free(second);
}

int main(int argc, char **argv)
{
	return RUN_SCENARIO(SCENARIO(values), SCENARIO(records), SCENARIO(keys), SCENARIO(handles),
			    SCENARIO(batches), SCENARIO(batches_under_a_handle),
			    SCENARIO(long_lists), SCENARIO(changes), SCENARIO(history),
			    SCENARIO(backups), SCENARIO(unopened_secrets), SCENARIO(any_request),
			    SCENARIO(small_requests), SCENARIO(references));
}
