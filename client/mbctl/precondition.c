/* Checks --if-unchanged against the feed, since a deleted key has no change number to compare. */
#include "client/mbctl/precondition.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"

#include <stdlib.h>

void precondition_add(struct precondition *precondition, const char *path, bool with_subtree)
{
	const char *folded = key_fold(path);

	buffer_append(with_subtree ? &precondition->subtrees : &precondition->keys, &folded,
		      sizeof(folded));
}

static int compare_paths(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

static void sort(struct buffer *paths)
{
	if (paths->size > 0)
		qsort(paths->data, paths->size / sizeof(char *), sizeof(char *), compare_paths);
}

static bool lists(const struct buffer *paths, const char *folded)
{
	return paths->size > 0 && bsearch(&folded, paths->data, paths->size / sizeof(char *),
					  sizeof(char *), compare_paths);
}

static bool covers(const struct precondition *precondition, const char *path)
{
	const char *folded = key_fold(path);

	if (lists(&precondition->keys, folded))
		return true;
	for (; !lists(&precondition->subtrees, folded); folded = key_parent(folded))
		if (key_is_root(folded))
			return false;
	return true;
}

static void check_transaction(const struct precondition *precondition,
			      const mb_transaction *transaction, uint64_t since)
{
	for (size_t i = 0; i < transaction->count; i++) {
		const char *path = transaction->changes[i].path;
		void *mark = scratch_mark();

		if (covers(precondition, path))
			fail_status(MB_CONFLICT,
				    scratch_printf("%s has changed since change %" PRIu64
						   "; see change %" PRIu64,
						   path, since, transaction->number));
		scratch_release(mark);
	}
}

void precondition_check(struct precondition *precondition, const struct draft *draft,
			uint64_t since)
{
	uint64_t latest;

	sort(&precondition->keys);
	sort(&precondition->subtrees);
	check(mb_get_system_change_number(session(), &latest));
	if (since > latest)
		fail_status(MB_CONFLICT,
			    scratch_printf("there has been no change %" PRIu64 " yet", since));
	for (uint64_t reached = since; reached < latest;) {
		OWNED mb_feed *feed = NULL;

		check(mb_changes(session(), reached, draft->path, 0, 0, &feed));
		for (size_t i = 0; i < feed->count; i++)
			check_transaction(precondition, &feed->transactions[i], since);
		reached = feed->number;
	}
	buffer_deinit(&precondition->keys);
	buffer_deinit(&precondition->subtrees);
}
