/* A text is rebuilt exactly from its difference, and few changes make a small one. */
#include "daemon/base/memory.h"
#include "daemon/store/history/difference.h"
#include "tests/unit/suite.h"

static void rebuild(struct span model, struct span pieces, struct buffer *out)
{
	for (struct decoder decoder = { .rest = pieces }; decoder.rest.size > 0;) {
		struct difference_piece piece = difference_decode_piece(&decoder);

		ck_assert(!decoder.failed && piece.offset + piece.size <= model.size);
		buffer_append(out, piece.own.data, piece.own.size);
		buffer_append(out, model.data + piece.offset, piece.size);
	}
}

static size_t next_below(uint64_t *seed, size_t end)
{
	*seed = *seed * UINT64_C(6364136223846793005) + 1;
	return (*seed >> 32) * end >> 32;
}

START_TEST(ranges_in_any_order_come_back)
{
	CLEANUP(buffer_deinit) struct buffer model = { 0 }, text = { 0 };
	CLEANUP(buffer_deinit) struct buffer pieces = { 0 }, again = { 0 };
	uint64_t seed = (uint64_t)_i;

	for (int line = 0; line <= _i * 20; line++)
		buffer_printf(&model, "<Key Location=\"/LM/%d\"/>\n", line);
	for (int i = 0; i < 5; i++) {
		size_t start = next_below(&seed, model.size);

		buffer_append(&text, buffer_string(&model) + start,
			      next_below(&seed, model.size - start + 1));
		buffer_printf(&text, "%.*s", (int)next_below(&seed, 4), "new");
	}
	ck_assert(difference_encode(buffer_span(&model), buffer_span(&text), 4000, &pieces));
	rebuild(buffer_span(&model), buffer_span(&pieces), &again);
	ck_assert(span_equal(buffer_span(&again), buffer_span(&text)));
	ck_assert(!difference_encode(span_of(""), buffer_span(&model), model.size / 2, &pieces));
}
END_TEST

Suite *test_suite(void)
{
	Suite *suite = suite_create("difference");
	TCase *tests = tcase_create("difference");

	tcase_add_loop_test(tests, ranges_in_any_order_come_back, 0, 100);
	suite_add_tcase(suite, tests);
	return suite;
}
