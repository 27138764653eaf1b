/* Takes a rollout from wave to wave and commits it, on the host where it was started. */
#pragma once

#include "daemon/server/call.h"
#include "daemon/server/rollout/members.h"
#include "daemon/server/rollout/rollout.h"
#include "daemon/server/share/agent.h"

struct driver {
	struct rollout *rollout;
	struct waves waves;
	struct members members;
	uint64_t began_ms, stepped_ms, wave_serial;
	bool has_survey; /* every host that counts has answered */

	struct share_job reports;
	uint64_t reports_ms; /* when to ask for them next; UINT64_MAX while it is asking */
	struct error reports_error;

	/* It commits as a client would, with the credentials of whoever started it. */
	call_step *commit;
	struct session session;
	struct account account;
	struct call call;
	struct buffer reply;
	struct stored_id_text draft_id;
	struct span words[4];
	unsigned open_timers;
};

/* Gives the rollout one. `commit` is the first step of a COMMITDRAFT, and has to set its number. */
void driver_start(struct rollout *rollout, const struct call *starter, const struct waves *waves,
		  call_step *commit);
