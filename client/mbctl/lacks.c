/* Asks CHECKKEY. */
#include "client/mbctl/lacks.h"

#include "client/common/replies.h"
#include "client/mbctl/format.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"

struct lacks lacks_fetch(const struct open_key *key, bool subtree)
{
	const char *words[] = { "CHECKKEY", number_text(key->handle), "/", "SUBTREE" };
	OWNED mb_reply *reply = query_words(words, COUNT_OF(words) - !subtree);
	mb_problem *items = scratch_allocate((mb_reply_size(reply) + 1) * sizeof(*items));
	size_t count = 0;

	REPLY_EACH (item, reply) {
		OWNED mb_problem *problem = NULL;

		check_decoded(mb_decode_problem(item, &problem));
		items[count++] = (mb_problem){ .is_error = problem->is_error,
					       .path = scratch_copy(span_of(problem->path)),
					       .property = scratch_copy(span_of(problem->property)),
					       .message = scratch_copy(span_of(problem->message)),
					       .code = problem->code,
					       .rule = "reference" };
	}
	return (struct lacks){ items, count };
}

void notice_lacks(const struct open_key *key)
{
	struct lacks lacks = lacks_fetch(key, false);

	for (const mb_problem *each = lacks.items; each < lacks.items + lacks.count; each++)
		notice("%s lacks %s: %s", each->path, each->property, each->message);
}
