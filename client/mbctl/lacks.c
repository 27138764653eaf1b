/* Asks CHECKKEY. */
#include "client/mbctl/lacks.h"

#include "client/common/replies.h"
#include "client/mbctl/format.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"

struct lacks lacks_fetch(const struct open_key *key, const char *path, bool subtree)
{
	const char *words[] = { "CHECKKEY", number_text(key->handle), relative_path(key, path),
				"SUBTREE" };
	OWNED mb_reply *reply = query_words(words, COUNT_OF(words) - !subtree);
	struct lack *items = scratch_allocate((mb_reply_size(reply) + 1) * sizeof(*items));
	size_t count = 0;

	REPLY_EACH (item, reply) {
		OWNED mb_problem *problem = NULL;

		check_decoded(mb_decode_problem(item, &problem));
		items[count++] = (struct lack){
			.problem = { .is_error = problem->is_error,
				     .path = scratch_copy(span_of(problem->path)),
				     .property = scratch_copy(span_of(problem->property)),
				     .message = scratch_copy(span_of(problem->message)),
				     .code = problem->code,
				     .rule = "reference" },
			.source_path = scratch_copy(span_of(field_text(item, "source_path"))),
			.source = scratch_copy(span_of(field_text(item, "source")))
		};
	}
	return (struct lacks){ items, count };
}

void notice_lacks(const struct open_key *key)
{
	struct lacks lacks = lacks_fetch(key, key->path, false);

	for (size_t i = 0; i < lacks.count; i++) {
		const mb_problem *each = &lacks.items[i].problem;

		notice("%s lacks %s: %s", each->path, each->property, each->message);
	}
}
