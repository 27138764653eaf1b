/* What one host makes of a share's records, and what another, with other ids and keys, takes from
 * them. */
#include "daemon/model/change/diff.h"
#include "daemon/share/incoming.h"
#include "daemon/share/outgoing.h"
#include "daemon/xml/document.h"
#include "tests/unit/suite.h"
#include "tests/unit/support/schemas.h"

#define KEY(path, values) "<IIsConfigObject Location='/apps/shop" path "' " values "/>"
#define SCOPE(values, definitions) \
	"<IIsConfigObject Location='/apps/shop' " values ">" definitions "</IIsConfigObject>"

static const struct author author = { .user = "tester" };

struct host {
	struct keyring keyring;
	struct snapshot memory;
	struct share *share;
	struct share_keys keys;
};

static struct host sender, receiver;

static struct key *tree_of(const struct host *host, const char *keys)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct xml_context xml = { host->memory.schema, &default_limits,
				   .keyring = &host->keyring };

	buffer_printf(&text, "<configuration><MBProperty>%s</MBProperty></configuration>", keys);
	ck_assert(document_read(buffer_span(&text), &xml, 0, &document, &problems));
	return key_ref(document.tree);
}

static void host_init(struct host *host, const struct schema *schema)
{
	struct error error;

	*host = (struct host){ .memory.schema = schema_ref(schema) };
	keyring_add_random(&host->keyring);

	CLEANUP(value_release) struct value *key = share_key_seal(&host->keyring, span_of("key"));

	host->share = share_new(&(struct share){ .name = "shop", .key = key }, "/apps/shop");
	ck_assert(share_keys_open(&host->keys, host->share, &host->keyring, &error));
}

static void set_up(void)
{
	SCHEMA(first, "property A 50000 DWORD INHERIT\nproperty S 50001 STRING SECURE\n");
	SCHEMA(second, "property S 50000 STRING SECURE\nproperty A 50001 DWORD INHERIT\n");

	host_init(&sender, first);
	host_init(&receiver, second);
}

static void tear_down(void)
{
	for (struct host *const *host = (struct host *[]){ &sender, &receiver, NULL }; *host;
	     host++) {
		snapshot_deinit(&(*host)->memory);
		share_unref((*host)->share);
	}
}

static const struct {
	const char *before, *after;
} steps[] = {
	{ KEY("", "A='1'"), KEY("", "A='2' S='hush'") },
	{ KEY("", "A='1' S='hush'") KEY("/old/deep", "A='2'"),
	  KEY("", "") KEY("/new", "Unknown='x'") },
	{ KEY("", "") KEY("/name", "A='1'"), KEY("", "") "<!-- why -->" KEY("/NAME", "A='1'") },
	{ SCOPE("port='1'", "<Definition Name='port' Type='int'/>"),
	  SCOPE("port='1' wait='5s'", "<Definition Name='port' Type='string' Pattern='[0-9]+'/>"
				      "<Definition Name='wait' Type='duration'/>") },
};

static struct outgoing outgoing(void)
{
	return (struct outgoing){ sender.share, &sender.keys, sender.memory.schema, &sender.keyring,
				  "a" };
}

static struct incoming incoming(void)
{
	return (struct incoming){ &receiver.keyring, &default_limits, &author,
				  .after = snapshot_copy(&receiver.memory) };
}

/* Puts both hosts before the step, and makes its entry. */
static void make_entry(int step, struct buffer *bundle)
{
	CLEANUP(transaction_release)
	struct transaction *change = transaction_new(ROUTE_EDIT, &author, "why");
	CLEANUP(key_release) struct key *after = tree_of(&sender, steps[step].after);
	struct share_position position = sender.share->position;
	struct outgoing out = outgoing();
	struct entry_box box = { 0 };

	sender.memory.tree = tree_of(&sender, steps[step].before);
	receiver.memory.tree = tree_of(&receiver, steps[step].before);
	diff_trees(sender.memory.tree, after, &change->changes);
	outgoing_entry(&out, change, &box);
	entry_write(&sender.keys, &position, &box, bundle);
	buffer_deinit(&box.bytes);
}

static void assert_is_after(const struct incoming *taken, int step)
{
	CLEANUP(key_release) struct key *expected = tree_of(&receiver, steps[step].after);

	ck_assert_uint_eq(taken->count, 1);
	ck_assert(trees_equal(taken->after.tree, expected));
	ck_assert_uint_eq(shares_find(taken->after.shares, span_of("shop"))->position.sequence, 1);
}

START_TEST(an_entry_means_the_same_under_other_ids_and_keys)
{
	CLEANUP(buffer_deinit) struct buffer bundle = { 0 };
	struct error error;

	make_entry(_i, &bundle);

	CLEANUP(incoming_deinit) struct incoming taken = incoming();

	ck_assert_msg(incoming_entries(&taken, receiver.share, buffer_span(&bundle), &error), "%s",
		      error.text);
	assert_is_after(&taken, _i);
	ck_assert_str_eq(taken.transactions[0]->host, "a");
	ck_assert_str_eq(taken.transactions[0]->message, "why");
}
END_TEST

static void make_whole(int step, struct buffer *bundle)
{
	CLEANUP(buffer_deinit) struct buffer entry = { 0 }, snapshot = { 0 };
	struct outgoing out = outgoing();

	make_entry(step, &entry);
	outgoing_snapshot(&out, sender.memory.tree, NULL, &snapshot);
	bundle_add(bundle, buffer_span(&snapshot));
	buffer_append(bundle, entry.data, entry.size);
	key_unref(receiver.memory.tree);
	receiver.memory.tree = tree_of(&receiver, KEY("/mine", "A='9'"));
}

START_TEST(a_snapshot_and_its_log_replace_what_was_there)
{
	CLEANUP(buffer_deinit) struct buffer bundle = { 0 };
	struct error error;

	make_whole(_i, &bundle);

	CLEANUP(incoming_deinit) struct incoming taken = incoming();

	ck_assert_msg(incoming_whole(&taken, receiver.share, buffer_span(&bundle), true, &error),
		      "%s", error.text);
	assert_is_after(&taken, _i);
	ck_assert(taken.replaces_data);
}
END_TEST

START_TEST(no_altered_byte_of_an_entry_is_taken)
{
	CLEANUP(buffer_deinit) struct buffer bundle = { 0 };
	struct error error;

	make_entry(0, &bundle);
	for (size_t at = sizeof(uint32_t); at < bundle.size; at++) {
		CLEANUP(incoming_deinit) struct incoming taken = incoming();

		bundle.data[at] ^= 1;
		ck_assert(!incoming_entries(&taken, receiver.share, buffer_span(&bundle), &error));
		ck_assert_int_eq(error.status, STATUS_INVALID_DATA); /* and so it is no fork */
		ck_assert_uint_eq(taken.count, 0);
		bundle.data[at] ^= 1;
	}
}
END_TEST

START_TEST(another_hash_at_the_same_place_is_a_fork)
{
	CLEANUP(buffer_deinit) struct buffer bundle = { 0 };
	struct error error;

	make_whole(0, &bundle);
	receiver.share->position.hash[0] ^= 1;

	CLEANUP(incoming_deinit) struct incoming taken = incoming();
	struct span rest = buffer_span(&bundle), snapshot;

	ck_assert(!incoming_whole(&taken, receiver.share, rest, false, &error));
	ck_assert_int_eq(error.status, STATUS_CONFLICT);
	bundle_next(&rest, &snapshot);
	ck_assert(!incoming_entries(&taken, receiver.share, rest, &error));
	ck_assert_int_eq(error.status, STATUS_CONFLICT);
}
END_TEST

Suite *test_suite(void)
{
	Suite *suite = suite_create("share records");
	TCase *tests = tcase_create("records");

	tcase_add_checked_fixture(tests, set_up, tear_down);
	tcase_add_loop_test(tests, an_entry_means_the_same_under_other_ids_and_keys, 0,
			    COUNT_OF(steps));
	tcase_add_loop_test(tests, a_snapshot_and_its_log_replace_what_was_there, 0,
			    COUNT_OF(steps));
	tcase_add_test(tests, no_altered_byte_of_an_entry_is_taken);
	tcase_add_test(tests, another_hash_at_the_same_place_is_a_fork);
	suite_add_tcase(suite, tests);
	return suite;
}
