/*
 * Hosts that send at once race for the head. Each loser costs etcd as much as the winner, and the
 * host that is nearest to etcd wins nearly always. But all hosts read the same log, so they can
 * agree without a word: of those that wrote lately, the one that has waited longest goes next.
 *
 * A host that does not use its turn is waited for once, briefly, and then forgotten. One that is
 * not on the list sends at once, and is on it as soon as it has won a race.
 */
#include "daemon/server/share/turns.h"

#include <stdio.h>
#include <sys/param.h>

static const uint64_t trips_per_turn = 3;
static const uint64_t longest_turn_ns = 50000000;

static size_t place_of(const struct turns *turns, const char *host)
{
	size_t place = 0;

	while (place < turns->count && strcmp(turns->hosts[place], host) != 0)
		place++;
	return place;
}

static void forget(struct turns *turns, size_t first, size_t count)
{
	turns->count -= count;
	memmove(turns->hosts + first, turns->hosts + first + count,
		(turns->count - first) * sizeof(*turns->hosts));
}

static uint64_t end_of_turns(const struct turns *turns, size_t count)
{
	return turns->moved_ns + count * MIN(trips_per_turn * turns->trip_ns, longest_turn_ns);
}

void turns_note_entry(struct turns *turns, const char *host, uint64_t now_ns)
{
	if (now_ns > end_of_turns(turns, turns->count))
		turns->count = 0;

	size_t place = place_of(turns, host);

	/* It has given up on those before it. To wait for them behind its entries would never end.
	 */
	if (place < turns->count)
		forget(turns, 0, place + 1);
	else if (turns->count == MOST_TURNS)
		forget(turns, 0, 1);
	snprintf(turns->hosts[turns->count++], SHARE_NAME_BYTES, "%s", host);
	turns->moved_ns = now_ns;
}

void turns_note_trip(struct turns *turns, uint64_t trip_ns)
{
	trip_ns = MIN(trip_ns, longest_turn_ns);
	turns->trip_ns = turns->trip_ns ? (7 * turns->trip_ns + trip_ns) / 8 : trip_ns;
}

uint64_t turns_take(struct turns *turns, const char *host, uint64_t now_ns)
{
	size_t ahead = place_of(turns, host);

	if (ahead == turns->count || ahead == 0)
		return 0;
	if (now_ns < end_of_turns(turns, ahead))
		return end_of_turns(turns, ahead);
	forget(turns, 0, ahead);
	return 0;
}
