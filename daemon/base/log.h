/* The event log: standard error, or the systemd journal when that is where standard error goes. */
#pragma once

#include "daemon/base/problem.h"

#include <syslog.h>

/* name, priority, MESSAGE_ID (never changes), meaning */
#define LOG_EVENTS(X) \
	X(STARTED, LOG_INFO, "1d4bc33732df45f59db7f8a9b86ff2b3", "The daemon is serving") \
	X(STOPPED, LOG_INFO, "8ce420df580944fd894cafe692d6136a", "The daemon has stopped") \
	X(START_REFUSED, LOG_CRIT, "638929ff861d4912a1e878524bf7008c", "The daemon cannot start") \
	X(RECOVERED, LOG_NOTICE, "e3aced84470c421e8eb8f5a72771fc81", \
	  "Changes were recovered from the journal") \
	X(STATE_DAMAGED, LOG_CRIT, "12487e45687c4fdfb70c227a951704c3", \
	  "A file in state/ is missing, or is damaged and was kept") \
	X(STARTED_FROM_STATE, LOG_CRIT, "9b751238249c4838b2351200ac5bcdb4", \
	  "MetaBase.xml is unusable, and the last good state is served") \
	X(FILE_ADOPTED, LOG_NOTICE, "bf6986e2a2a747f19f6d0271dac7ad66", \
	  "A file changed while stopped was taken as the truth") \
	X(FILE_WARNING, LOG_WARNING, "2b9044c6f7d0442bb49b846a1ec32c9a", \
	  "Text that does not fit the schema is kept as written") \
	X(FILE_UNREADABLE, LOG_ERR, "76fcb453e74d44e0a13aed6f91e7a35f", \
	  "A file cannot be read, and is left alone") \
	X(SAVED, LOG_INFO, "add0b20f12c048a39a66e2e46cc2a815", "MetaBase.xml was written") \
	X(SAVE_LOCKED, LOG_ERR, "fa00e4418cac45a1b8fca85bf7a47203", \
	  "Another program has locked the file") \
	X(SAVE_READ_ONLY, LOG_ERR, "4f9e2b6311d04eeabfb14b50ee503f4a", "The file is read-only") \
	X(SAVE_NEWER, LOG_ERR, "5ee7b0bb5ca1460f9592fa94921a62f8", \
	  "The file holds an edit that is not yet dealt with") \
	X(DISK_FAILED, LOG_ERR, "f30d6521156c446e9f999efdfbc288f0", "The disk refused a write") \
	X(EDIT_APPLIED, LOG_INFO, "6e984d2ddfe940879e2d5b9a06c4a585", "A hand edit was applied") \
	X(EDIT_SKIPPED, LOG_ERR, "42dc0c3f88ab4a4583a0a09e9baa159f", \
	  "Part of a hand edit was skipped") \
	X(EDIT_REJECTED, LOG_ERR, "61e1d5afa5c74d3e9d94f721ae2734a9", \
	  "Nothing of a hand edit could be applied") \
	X(EDIT_WARNING, LOG_WARNING, "ae6ce9122495437594646531610671a1", \
	  "A hand edit met a program's change") \
	X(EDIT_STALE, LOG_WARNING, "341da78f0caa430c91d3a624d9f918e0", \
	  "The edited file is based on an older version") \
	X(EDIT_IGNORED, LOG_WARNING, "668c7d88776b4ad997674380bd0cf0ec", \
	  "The file was edited while live editing is off") \
	X(ERROR_FILE_KEPT, LOG_WARNING, "d7a6999c04e54f36856bd032f9fb99b6", \
	  "An edit was kept as an error file") \
	X(HISTORY_FORCED, LOG_WARNING, "4539afb4523f4d02b207c2af75e590bc", \
	  "History stays on because live editing is on") \
	X(SCHEMA_CHANGED, LOG_INFO, "78d27399a4704e66af1fcba170954b8a", "The schema changed") \
	X(KEY_REPLACED, LOG_ERR, "62ba90d96def4753a8f6df3059950a87", \
	  "The key for secrets was lost, or needs another credential") \
	X(CONFIG_RELOADED, LOG_INFO, "6afe08672d97436ab0473e61ac4be086", \
	  "The configuration was read again") \
	X(CONFIG_REJECTED, LOG_ERR, "b82d911791b74a01b8a8b4f6c6db8d71", \
	  "The configuration has an error") \
	X(CONFIG_WARNING, LOG_WARNING, "6d40974066cf4b359a75c95ebd563fad", \
	  "A setting cannot take effect as given") \
	X(CLIENT_REFUSED, LOG_WARNING, "884d259a237144cdbc51adc27ee701fb", \
	  "A connection was refused or cut off") \
	X(HANDLE_BROKEN, LOG_WARNING, "4d8be7efbd8a4637b81a7179da4252ca", \
	  "A handle was taken from its client") \
	X(GUARD_CAME, LOG_INFO, "c11268ca8338420eb5b66e679aba06e5", \
	  "A client began to guard a subtree") \
	X(GUARD_GONE, LOG_WARNING, "0955e81e3d294995bab53ed8d97aab13", \
	  "A guard has gone, or has not come back after a start") \
	X(GUARD_FORGOTTEN, LOG_NOTICE, "7b1f4c0e9a6d4e2f8c35d1a0b6e47f92", \
	  "A named guard is no longer required") \
	X(EDIT_AWAITS_GUARD, LOG_NOTICE, "e3a85d2c61f74b09a4d7c8f25b90136e", \
	  "An edit made while the daemon was stopped waits for a guard") \
	X(GUARD_SILENT, LOG_ERR, "af7955b9cb2d497cbc7fc91c4b736052", \
	  "A guard did not answer in time, and so refused") \
	X(GUARD_PASSED, LOG_WARNING, "69c7cbda592946b3ac0e538d062c6207", \
	  "An administrator forced a change past guards") \
	X(DRAFT_DROPPED, LOG_NOTICE, "3c9d71e5a84b4f06b2e8d05f7a16c93b", \
	  "A draft was dropped, or has expired") \
	X(ROLLOUT, LOG_NOTICE, "8e42b7d09c1f4a63a5d7e60b3f92c184", \
	  "A rollout has begun, or is over") \
	X(TRIAL_ENDED, LOG_NOTICE, "8e52b0c7d19a4e63a4f7c2915db6038e", \
	  "A trial was undone or confirmed") \
	X(TRIAL_KEPT, LOG_WARNING, "f14a69d03b8c47e59c20e7b8a53d41f6", \
	  "A part of a trial could not be undone, and stays") \
	X(SHARE_CHANGED, LOG_NOTICE, "c5142859d8e7456c8704b54cfbf1ba25", \
	  "This host created, joined, left or caught up with a share") \
	X(SHARE_STOPPED, LOG_ERR, "40d837832deb410799657d2c4e68e03d", \
	  "This host cannot apply what comes next in a share") \
	X(SHARE_FROZEN, LOG_CRIT, "d0d5406fd87a44889d71ff2c3715dc83", \
	  "etcd no longer has this host's history of a share") \
	X(WATCH_FAILED, LOG_WARNING, "2a1bdfaeb6fb48fd8cba7f62133301df", \
	  "File events are unavailable, so the file is polled")

enum event {
#define X(name, priority, id, meaning) EVENT_##name,
	LOG_EVENTS(X)
#undef X
};

/* Nothing is logged until this is called. */
void log_init(void);

/* All are safe on any thread, write one line, and escape control characters. */
void log_event(enum event event, const char *format, ...) PRINTF_LIKE(2, 3);
/* Puts "file: " before a message that does not name the file. */
void log_file_event(enum event event, const char *file, const char *format, ...) PRINTF_LIKE(3, 4);

/* Logs errors and warnings as the two events, and then how many were left out. */
void log_problems(enum event error, enum event warning, const char *file,
		  const struct problems *problems);
