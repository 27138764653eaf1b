/* What a service manager expects of us. Without one, these do nothing. */
#pragma once

#include "daemon/base/error.h"

#include <stdint.h>

/* `*descriptor` is the listening socket that was handed over, or -1. */
bool service_socket(int *descriptor, struct error *error);

void service_ready(const char *status);
void service_reloading(void); /* until the next service_ready */
void service_stopping(void);

/* Keeps the manager's time-outs away during a long load or last save. The calls do not nest. */
void service_busy_begin(void);
void service_busy_end(void);

/* How often to call service_watchdog, or 0. */
uint64_t service_watchdog_ms(void);
void service_watchdog(void);

/* The path of that credential, or NULL if the service has none. The caller frees it. */
char *service_credential(const char *name);
