/* The first step of each command. They are in the command_*.c files. */
#pragma once

#include "daemon/model/value_text.h"
#include "daemon/server/commands/arguments.h"
#include "daemon/server/commands/change_limits.h"
#include "daemon/server/commands/render.h"
#include "daemon/server/connection.h"
#include "daemon/server/handle.h"

call_step run_ping, run_echo, run_hello, run_client, run_select, run_info, run_command, run_quit,
	run_timeout, run_annotate;

call_step run_open_key, run_close_key, run_abort_key, run_change_permissions, run_get_handle_info,
	run_pending, run_if_unchanged, run_handles, run_break_handle;

call_step run_get_data, run_get_record, run_get_all_data, run_enum_data, run_enum_keys,
	run_get_child_paths, run_get_data_paths, run_dump, run_get_system_change_number,
	run_get_data_set_number, run_get_last_change_time, run_counters, run_get_cached;

call_step run_set_data, run_set_record, run_put, run_put_record, run_put_if, run_delete_data,
	run_delete_all_data, run_copy_data, run_add_key, run_delete_key, run_delete_child_keys,
	run_rename_key, run_copy_key, run_set_last_change_time;

call_step run_multi, run_exec, run_discard, run_watch, run_unwatch;

call_step run_changes, run_log;

call_step run_save_data, run_reload, run_status, run_enum_history, run_diff, run_restore_history,
	run_undo, run_backup, run_restore, run_enum_backups, run_delete_backup, run_upload,
	run_download, run_export, run_import, run_edit, run_adopt, run_check;

call_step run_get_schema, run_set_schema;
