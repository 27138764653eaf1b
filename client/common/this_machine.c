/* Compares a name with this host's names and the usual aliases. */
#include "client/common/this_machine.h"

#include "protocol/text.h"

#include <limits.h>
#include <netdb.h>
#include <strings.h>
#include <unistd.h>

/* What `hostname -f` prints. */
static bool is_full_name(const char *name, const char *host)
{
	struct addrinfo hints = { .ai_flags = AI_CANONNAME }, *found;

	if (getaddrinfo(host, NULL, &hints, &found) != 0)
		return false;

	bool is_same = found->ai_canonname && strcasecmp(name, found->ai_canonname) == 0;

	freeaddrinfo(found);
	return is_same;
}

bool is_this_machine(const char *name)
{
	static const char *const aliases[] = { "localhost", ".", "127.0.0.1", "::1" };
	char host[HOST_NAME_MAX + 1] = "";

	name += strspn(name, "\\");
	for (size_t i = 0; i < COUNT_OF(aliases); i++)
		if (strcasecmp(name, aliases[i]) == 0)
			return true;
	gethostname(host, sizeof(host) - 1);

	size_t size = strcspn(host, ".");

	if (size == 0 || strncasecmp(name, host, size) != 0)
		return false;
	return !name[size] || strcasecmp(name, host) == 0 ||
	       (name[size] == '.' && is_full_name(name, host));
}
