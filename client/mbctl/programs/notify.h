/* What mbctl tells systemd, as sd_notify(3) describes. Without systemd, all of this does nothing.
 */
#pragma once

#include <stdbool.h>

/* Takes $NOTIFY_SOCKET for mbctl alone. Comes before the rest. */
void notify_init(void);

/* Only the first call counts. */
void notify_ready(void);

/* A line for `systemctl status`. */
void notify_status(const char *text);

/* Sets $NOTIFY_SOCKET to a socket of ours, and passes on what a command says there. */
void notify_relay_start(void);

/* Returns once all that was said has been passed on. */
void notify_relay_stop(void);

/* While the command is being restarted, the relay feeds the watchdog in its place. */
void notify_set_restarting(bool is_restarting);

/* From now on, STOPPING=1 is true of the whole service. Safe in a signal handler. */
void notify_allow_stopping(void);
