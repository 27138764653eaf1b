/* The functions on connections, handles, keys and values that are one request each. */
#include "client/lib/call.h"

#define LISTING_FLAGS (MB_INHERIT | MB_PARTIAL_PATH | MB_INSERT_PATH | MB_REVEAL)

mb_status mb_ping(mb_client *client)
{
	return call_ok(client, WORDS(TEXT("PING"), TEXT("OK")));
}

mb_status mb_set_timeout(mb_client *client, uint32_t timeout_ms)
{
	return call_ok(client, WORDS(TEXT("TIMEOUT"), NUMBER(timeout_ms)));
}

mb_status mb_annotate(mb_client *client, const char *message)
{
	return call_ok(client, WORDS(TEXT("ANNOTATE"), TEXT(message ? message : "")));
}

/* Writing includes reading. */
static unsigned strongest(unsigned access)
{
	return access == (MB_READ | MB_WRITE) ? MB_WRITE : access;
}

mb_status mb_open_key(mb_client *client, mb_handle parent, const char *path, unsigned access,
		      uint32_t timeout_ms, mb_handle *handle)
{
	unsigned itself = access & MB_WRITE ? access & MB_ITSELF : 0;

	access = strongest(access & ~itself);
	return call_number(
		client,
		WORDS(TEXT("OPENKEY"), NUMBER(parent), PATH(path),
		      CHECK(handle != NULL, "handle is NULL"),
		      CHECK(access == MB_READ || access == MB_WRITE || access == MB_SNAPSHOT,
			    "access is not MB_READ, MB_WRITE or MB_SNAPSHOT"),
		      FLAGS(access, access), NUMBER(timeout_ms), FLAGS(itself, MB_ITSELF)),
		handle);
}

mb_status mb_close_key(mb_client *client, mb_handle handle)
{
	return call_ok(client, WORDS(TEXT("CLOSEKEY"), NUMBER(handle)));
}

mb_status mb_abort_key(mb_client *client, mb_handle handle)
{
	return call_ok(client, WORDS(TEXT("ABORTKEY"), NUMBER(handle)));
}

mb_status mb_change_permissions(mb_client *client, mb_handle handle, unsigned access,
				uint32_t timeout_ms)
{
	access = strongest(access);
	return call_ok(client, WORDS(TEXT("CHANGEPERMISSIONS"), NUMBER(handle),
				     CHECK(access == MB_READ || access == MB_WRITE,
					   "access is not MB_READ or MB_WRITE"),
				     FLAGS(access, access), NUMBER(timeout_ms)));
}

mb_status mb_get_handle_info(mb_client *client, mb_handle handle, mb_handle_info **info)
{
	return call_result(client, WORDS(TEXT("GETHANDLEINFO"), NUMBER(handle)), &handle_info_shape,
			   info);
}

mb_status mb_if_unchanged(mb_client *client, mb_handle handle, const char *path, uint64_t number)
{
	return call_ok(client,
		       WORDS(TEXT("IFUNCHANGED"), NUMBER(handle), PATH(path), NUMBER(number)));
}

mb_status mb_break_handle(mb_client *client, mb_handle handle)
{
	return call_ok(client, WORDS(TEXT("BREAKHANDLE"), NUMBER(handle)));
}

mb_status mb_pending(mb_client *client, mb_handle handle, unsigned flags, mb_outcome **outcome)
{
	return call_result(client,
			   WORDS(TEXT("PENDING"), NUMBER(handle),
				 FLAGS(flags, MB_REVEAL | MB_DRY_RUN), listed_changes(client)),
			   &outcome_shape, outcome);
}

mb_status mb_get_all_data(mb_client *client, mb_handle handle, const char *path, unsigned flags,
			  uint32_t user_type, mb_type type, mb_records **records)
{
	return call_result(client,
			   WORDS(TEXT("GETALLDATA"), NUMBER(handle), PATH(path),
				 FLAGS(flags, LISTING_FLAGS | MB_NULLS), FILTER(user_type, type)),
			   &records_shape, records);
}

mb_status mb_enum_data(mb_client *client, mb_handle handle, const char *path, uint32_t index,
		       unsigned flags, uint32_t user_type, mb_type type, mb_record **record)
{
	return call_result(client,
			   WORDS(TEXT("ENUMDATA"), NUMBER(handle), PATH(path), NUMBER(index),
				 FLAGS(flags, LISTING_FLAGS), FILTER(user_type, type)),
			   &record_shape, record);
}

mb_status mb_get_system_change_number(mb_client *client, uint64_t *number)
{
	return call_number(client, WORDS(TEXT("GETSYSTEMCHANGENUMBER")), number);
}

mb_status mb_get_data_set_number(mb_client *client, mb_handle handle, const char *path,
				 uint64_t *number)
{
	return call_number(client, WORDS(TEXT("GETDATASETNUMBER"), NUMBER(handle), PATH(path)),
			   number);
}

mb_status mb_get_last_change_time(mb_client *client, mb_handle handle, const char *path,
				  uint64_t *time)
{
	return call_number(client, WORDS(TEXT("GETLASTCHANGETIME"), NUMBER(handle), PATH(path)),
			   time);
}

mb_status mb_set(mb_client *client, mb_handle handle, const char *path, const char *property,
		 mb_value value)
{
	return mb_set_record(client, handle, path, property, MB_FROM_SCHEMA, MB_FROM_SCHEMA, value);
}

mb_status mb_set_text(mb_client *client, mb_handle handle, const char *path, const char *property,
		      const char *const *words, size_t count)
{
	return call_ok(client, WORDS(TEXT("SETDATA"), NUMBER(handle), PATH(path), TEXT(property),
				     LIST(count, words, NULL)));
}

mb_status mb_set_reference(mb_client *client, mb_handle handle, const char *path,
			   const char *property, const char *const *words, size_t count)
{
	return call_ok(client, WORDS(TEXT("SETREFERENCE"), NUMBER(handle), PATH(path),
				     TEXT(property), LIST(count, words, NULL)));
}

mb_status mb_set_record(mb_client *client, mb_handle handle, const char *path, const char *property,
			uint32_t user_type, uint32_t attributes, mb_value value)
{
	return call_ok(client, WORDS(TEXT("SETRECORD"), NUMBER(handle), PATH(path), TEXT(property),
				     RECORD(user_type, attributes, &value)));
}

mb_status mb_put(mb_client *client, const char *path, const char *property, mb_value value)
{
	return call_ok(client, WORDS(TEXT("PUTRECORD"), PATH(path), TEXT(property), VALUE(&value)));
}

mb_status mb_put_text(mb_client *client, const char *path, const char *property,
		      const char *const *words, size_t count)
{
	return call_ok(client,
		       WORDS(TEXT("PUT"), PATH(path), TEXT(property), LIST(count, words, NULL)));
}

mb_status mb_delete_data(mb_client *client, mb_handle handle, const char *path,
			 const char *property)
{
	return call_ok(client,
		       WORDS(TEXT("DELETEDATA"), NUMBER(handle), PATH(path), TEXT(property)));
}

mb_status mb_delete_all_data(mb_client *client, mb_handle handle, const char *path,
			     uint32_t user_type, mb_type type)
{
	return call_ok(client, WORDS(TEXT("DELETEALLDATA"), NUMBER(handle), PATH(path),
				     FILTER(user_type, type)));
}

/* MOVE comes first and apart, so that a refusal of what follows still fails the source. */
#define COPY_WORDS(allowed) \
	NUMBER(from), PATH(from_path), NUMBER(to), PATH(to_path), FLAGS(flags &MB_MOVE, MB_MOVE), \
		FLAGS(flags & ~MB_MOVE, allowed)

mb_status mb_copy_data(mb_client *client, mb_handle from, const char *from_path, mb_handle to,
		       const char *to_path, unsigned flags, uint32_t user_type, mb_type type)
{
	return call_ok(client,
		       WORDS(TEXT("COPYDATA"), COPY_WORDS(MB_INHERIT), FILTER(user_type, type)));
}

mb_status mb_copy_key(mb_client *client, mb_handle from, const char *from_path, mb_handle to,
		      const char *to_path, unsigned flags)
{
	return call_ok(client, WORDS(TEXT("COPYKEY"), COPY_WORDS(MB_OVERWRITE)));
}

mb_status mb_add_key(mb_client *client, mb_handle handle, const char *path, const char *key_type)
{
	return call_ok(client,
		       WORDS(TEXT("ADDKEY"), NUMBER(handle), PATH(path), OPTION(NULL, key_type)));
}

mb_status mb_delete_key(mb_client *client, mb_handle handle, const char *path)
{
	return call_ok(client, WORDS(TEXT("DELETEKEY"), NUMBER(handle), PATH(path)));
}

mb_status mb_delete_child_keys(mb_client *client, mb_handle handle, const char *path)
{
	return call_ok(client, WORDS(TEXT("DELETECHILDKEYS"), NUMBER(handle), PATH(path)));
}

mb_status mb_rename_key(mb_client *client, mb_handle handle, const char *path, const char *name)
{
	return call_ok(client, WORDS(TEXT("RENAMEKEY"), NUMBER(handle), PATH(path), TEXT(name)));
}

mb_status mb_set_last_change_time(mb_client *client, mb_handle handle, const char *path,
				  uint64_t time)
{
	return call_ok(client,
		       WORDS(TEXT("SETLASTCHANGETIME"), NUMBER(handle), PATH(path), NUMBER(time)));
}
