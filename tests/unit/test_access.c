#include "daemon/model/change/access.h"
#include "tests/unit/suite.h"

static const uid_t shop_user = 1001;
static const gid_t web_group = 33;

static struct access *shop_rules(void)
{
	const struct access_rule rules[] = {
		{ "/LM/Shop", .users = &shop_user, .user_count = 1, .rights = RIGHT_WRITE },
		{ "/LM/Vault", .users = &shop_user, .user_count = 1, .rights = RIGHT_SECRETS },
		{ "/", .groups = &web_group, .group_count = 1, .rights = RIGHT_READ },
	};
	struct access *access = access_new();

	for (size_t i = 0; i < sizeof(rules) / sizeof(rules[0]); i++)
		access_add(access, &rules[i]);
	return access;
}

START_TEST(denies_all_but_administrators)
{
	struct access *access = access_new();
	struct credentials peer = { .user = shop_user };

	ck_assert(!access_has_rules(access) && !access_admits(access, &peer));
	ck_assert_uint_eq(access_rights(access, &peer, "/"), 0);
	peer.administrator = true;
	ck_assert(access_admits(access, &peer));
	ck_assert_uint_eq(access_rights(access, &peer, "/LM"), RIGHTS_ALL);
	access_unref(access);
}

START_TEST(grants_a_subtree)
{
	struct access *access = shop_rules();
	const struct credentials peer = { .user = shop_user };

	ck_assert(access_has_rules(access) && access_admits(access, &peer));
	ck_assert_uint_eq(access_rights(access, &peer, "/lm/SHOP/1"), RIGHT_READ | RIGHT_WRITE);
	ck_assert_uint_eq(access_rights(access, &peer, "/LM/Vault"), RIGHT_SECRETS);
	ck_assert_uint_eq(access_rights(access, &peer, "/LM/Shopping"), 0);
	ck_assert_uint_eq(access_rights(access, &peer, "/LM"), 0);
	access_unref(access);
}

START_TEST(adds_up_users_and_groups)
{
	struct access *access = shop_rules();
	gid_t groups[] = { shop_user, web_group };
	const struct credentials member = { shop_user, groups, .group_count = 2 };
	const struct credentials stranger = { web_group, groups, .group_count = 1 };

	ck_assert_uint_eq(access_rights(access, &member, "/LM/Vault"), RIGHT_READ | RIGHT_SECRETS);
	ck_assert(!access_admits(access, &stranger));
	access_unref(access);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("access");
	TCase *tests = tcase_create("access");

	tcase_add_test(tests, denies_all_but_administrators);
	tcase_add_test(tests, grants_a_subtree);
	tcase_add_test(tests, adds_up_users_and_groups);
	suite_add_tcase(suite, tests);
	return suite;
}
