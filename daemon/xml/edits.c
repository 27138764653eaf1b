/* Gathers insertions and replacements, and applies them in the order of the text. */
#include "daemon/xml/edits.h"

#include "daemon/base/memory.h"
#include "daemon/xml/parser.h"

enum rank {
	RANK_AFTER,
	RANK_BEFORE,
	RANK_REPLACE,
};

struct text_edit {
	struct span old;
	size_t text_start, text_end;
	enum rank rank;
};

void edits_deinit(struct edits *edits)
{
	buffer_deinit(&edits->text);
	free(edits->items);
}

static void end_last(struct edits *edits)
{
	if (edits->count)
		edits->items[edits->count - 1].text_end = edits->text.size;
}

static struct buffer *begin(struct edits *edits, struct span old, enum rank rank)
{
	size_t last = edits->count - 1;

	if (edits->count && rank != RANK_REPLACE && edits->items[last].rank == rank &&
	    edits->items[last].old.data == old.data)
		return &edits->text;
	end_last(edits);
	edits->items = memory_extend(edits->items, edits->count, sizeof(struct text_edit));
	edits->items[edits->count++] =
		(struct text_edit){ .old = old, .text_start = edits->text.size, .rank = rank };
	return &edits->text;
}

struct buffer *edits_after(struct edits *edits, const char *end)
{
	return begin(edits, (struct span){ end, 0 }, RANK_AFTER);
}

struct buffer *edits_before(struct edits *edits, const char *start)
{
	return begin(edits, (struct span){ start, 0 }, RANK_BEFORE);
}

struct buffer *edits_replace(struct edits *edits, struct span old)
{
	return begin(edits, old, RANK_REPLACE);
}

static const char *back_over(const struct edits *edits, const char *at, char byte)
{
	return at > edits->source.data && at[-1] == byte ? at - 1 : at;
}

static const char *back_over_blanks(const struct edits *edits, const char *at)
{
	while (at > edits->source.data && (at[-1] == ' ' || at[-1] == '\t'))
		at--;
	return at;
}

void edits_remove_line(struct edits *edits, struct span old)
{
	const char *start = back_over_blanks(edits, old.data);

	start = back_over(edits, back_over(edits, start, '\n'), '\r');
	edits_replace(edits, span_between(start, span_end(old)));
}

struct span edits_indent(const struct edits *edits, const char *at)
{
	const char *start = back_over_blanks(edits, at);

	return span_between(back_over(edits, start, '\n') < start ? start : at, at);
}

static int compare_edits(const void *left, const void *right)
{
	const struct text_edit *a = left, *b = right;

	if (a->old.data != b->old.data)
		return a->old.data < b->old.data ? -1 : 1;
	if (a->rank != b->rank)
		return a->rank < b->rank ? -1 : 1;
	return (a->text_start > b->text_start) - (a->text_start < b->text_start);
}

void edits_apply(struct edits *edits, struct buffer *out)
{
	const char *copied = edits->source.data, *text = buffer_span(&edits->text).data;

	end_last(edits);
	if (edits->count)
		qsort(edits->items, edits->count, sizeof(struct text_edit), compare_edits);
	huge_pages_reserve(out, edits->source.size + edits->text.size);
	for (size_t i = 0; i < edits->count; i++) {
		const struct text_edit *edit = &edits->items[i];

		buffer_append(out, copied, (size_t)(edit->old.data - copied));
		buffer_append(out, text + edit->text_start, edit->text_end - edit->text_start);
		copied = span_end(edit->old);
	}
	buffer_append(out, copied, (size_t)(span_end(edits->source) - copied));
}
