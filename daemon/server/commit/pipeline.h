/* Writes that share a sync although they come on one connection, or go to one key. */
#pragma once

#include "daemon/server/call.h"

/*
 * Replaces keys of the target's lineage by what they will be once the writes under way are through.
 * True if there were any. The call holds a shared lock.
 */
bool pipeline_look_ahead(const struct call *call, struct lineage *lineage);

/*
 * Both end the call at once, and take its lock. The reply comes in its turn.
 *
 * The first commits the call's transaction, which sets one value of the target. The second is for a
 * write that changes nothing, or has failed, because of what it saw ahead. Its answer holds only if
 * that becomes durable.
 */
bool pipeline_commit(struct call *call);
bool pipeline_answer_later(struct call *call, bool succeeded);
