/* What is in force at a key, as GETCONFIG has it. */
#pragma once

#include "daemon/model/schema/settings_json.h"
#include "daemon/server/call.h"

/* At the call's target. Secrets are still sealed. The caller deinits the list in either case. */
bool config_gather(struct call *call, struct setting_list *settings);
