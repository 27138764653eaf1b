#include "daemon/config/access_rules.h"
#include "daemon/config/config.h"
#include "tests/unit/suite.h"

static struct config config;
static struct error error;

static bool parse_bytes(struct span bytes)
{
	config_deinit(&config);
	return config_parse(&config, &(struct options){ .config = "etc/m.yaml" }, bytes, &error);
}

static void accept_text(const char *text)
{
	ck_assert_msg(parse_bytes(span_of(text)), "%s", error.text);
}

static void refuse_text(const char *text, const char *message)
{
	ck_assert_msg(!parse_bytes(span_of(text)), "accepted, and expected: %s", message);
	ck_assert_msg(strstr(error.text, message), "\"%s\" lacks \"%s\"", error.text, message);
	ck_assert_ptr_null(config.access);
}

static void teardown(void)
{
	config_deinit(&config);
}

static const char *const empty_files[] = {
	"",
	"# nothing\n",
	"---\n",
	"---\n...\n",
	"{}\n---\n",
	"limits:\naccess:\n",
	"limits: {}\naccess: []\n",
};

START_TEST(an_empty_file_gives_the_defaults)
{
	accept_text(empty_files[_i]);
	ck_assert_str_eq(config.dir, "/var/lib/metabase");
	ck_assert_str_eq(config.socket, "/run/metabase/metabase.sock");
	ck_assert_uint_eq(config.save_delay_seconds, 60);
	ck_assert_mem_eq(&config.limits, &default_limits, sizeof(default_limits));
	ck_assert(!access_has_rules(config.access));
}
END_TEST

static const struct {
	struct options options;
	const char *text, *dir, *socket;
} places[] = {
	{ { .dir = "d/" }, "", "d/", "d/metabase.sock" },
	{ { .socket = "s" }, "", SYSTEM_DIR, "s" },
	{ { 0 }, "dir: /srv/m", "/srv/m", SYSTEM_SOCKET },
	{ { .config = SYSTEM_CONFIG }, "dir: /srv/m", "/srv/m", SYSTEM_SOCKET },
	{ { .config = "a/m.yaml" }, "dir: d", "a/d", "a/d/metabase.sock" },
	{ { .config = "m.yaml" }, "dir: d\nsocket: s", "d", "s" },
	{ { .config = "/m.yaml" }, "dir: /d\nsocket: s", "/d", "/s" },
	{ { .config = "a/m.yaml", .dir = "e" }, "dir: d", "e", "e/metabase.sock" },
	{ { .config = "a/m.yaml", .dir = "e" }, "socket: s", "e", "a/s" },
	{ { .config = "a/m.yaml", .socket = "t" }, "socket: s", SYSTEM_DIR, "t" },
};

START_TEST(options_and_file_decide_the_places)
{
	ck_assert(config_parse(&config, &places[_i].options, span_of(places[_i].text), &error));
	ck_assert_str_eq(config.dir, places[_i].dir);
	ck_assert_str_eq(config.socket, places[_i].socket);
}
END_TEST

START_TEST(sizes_take_units)
{
	accept_text("limits: {file_bytes: 2 MiB, value_bytes: 3k, base_bytes: 5GB, log_bytes: "
		    "'20000', request_bytes: 2048B}");
	ck_assert_uint_eq(config.limits.file_bytes, 2 * MIB);
	ck_assert_uint_eq(config.limits.value_bytes, 3 * KIB);
	ck_assert_uint_eq(config.limits.base_bytes, 5 * KIB * MIB);
	ck_assert_uint_eq(config.limits.log_bytes, 20000);
	ck_assert_uint_eq(config.limits.request_bytes, 2048);
}
END_TEST

START_TEST(a_share_has_one_key_file_or_several)
{
	struct span name, files;

	accept_text("shares:\n- {name: a, path: apps/a/, key_file: /k, read_only: true}\n"
		    "- {name: b, path: /b, key_file: [old, new]}");
	ck_assert_uint_eq(config.shares.count, 2);
	ck_assert_str_eq(config.shares.items[0].path, "/apps/a");
	ck_assert(config.shares.items[0].is_read_only && !config.shares.items[1].is_read_only);
	files = buffer_span(&config.shares.items[1].key_files);
	ck_assert(bundle_next(&files, &name) && span_equal(name, span_of("etc/old")));
	ck_assert(bundle_next(&files, &name) && span_equal(name, span_of("etc/new")));
}
END_TEST

START_TEST(a_mistake_in_a_share_is_placed)
{
	refuse_text("shares: [{name: a, path: /a}]", "1:10: this share has no key_file");
	refuse_text("shares: [{name: a/b, path: /a, key_file: k}]", "1:17: a share's name has");
	refuse_text("shares: [{name: a, path: /a, key_file: []}]", "names no file");
	refuse_text("shares: [{name: a, path: /a, key_file: [1,2,3,4,5,6,7,8,9]}]", "at most 8");
	refuse_text("shares: [{name: a, path: /a, key_file: k, read_only: 7}]", "true or false");
	refuse_text("shares: [&s {name: a, path: /a, key_file: k}, *s]", "declared twice");
	refuse_text(
		"shares: [{name: a, path: /a, key_file: k}, {name: b, path: /A/b, key_file: k}]",
		"overlaps the share a");
}
END_TEST

static bool set_limit(const char *name, uint64_t value)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	buffer_printf(&text, "limits: {%s: %ju}", name, (uintmax_t)value);
	return parse_bytes(buffer_span(&text));
}

static void check_range(const char *name, const uint64_t *field, uint64_t least, uint64_t most)
{
	ck_assert(set_limit(name, least) && *field == least);
	ck_assert(set_limit(name, most) && *field == most);
	ck_assert(!set_limit(name, least - 1) && strstr(error.text, name));
	ck_assert(!set_limit(name, most + 1) && strstr(error.text, name));
}

START_TEST(every_limit_has_its_range)
{
#define X(name, standard, least, most, meaning) \
	check_range(#name, &config.limits.name, least, most);
	LIMITS(X)
#undef X
}
END_TEST

static unsigned rights_of(uid_t user, gid_t group, const char *path)
{
	return access_rights(config.access, &(struct credentials){ user, &group, .group_count = 1 },
			     path);
}

START_TEST(rules_take_names_numbers_and_aliases)
{
	accept_text("access:\n"
		    "  - {path: 'lm\\w3svc\\', users: &team [root, 1234], allow: read}\n"
		    "  - path: /LM/W3SVC/2\n"
		    "    users: *team\n"
		    "    groups: root\n"
		    "    allow: [read, write, secrets]\n");
	ck_assert_uint_eq(rights_of(1234, 9, "/LM/W3SVC/1"), RIGHT_READ);
	ck_assert_uint_eq(rights_of(0, 9, "/LM/W3SVC/2/ROOT"), RIGHTS_ALL);
	ck_assert_uint_eq(rights_of(9, 0, "/LM/W3SVC/2"), RIGHTS_ALL);
	ck_assert_uint_eq(rights_of(9, 0, "/LM/W3SVC/1"), 0);
	ck_assert_uint_eq(rights_of(9, 9, "/LM/W3SVC/2"), 0);
}
END_TEST

static const struct {
	const char *text, *message;
} mistakes[] = {
	{ "\nsokcet: s", "etc/m.yaml:2:1: unknown key \"sokcet\"; did you mean socket?" },
	{ "verbose: 4", "1:1: unknown key \"verbose\"; expected one of dir, socket," },
	{ "limits:\n  client: 4", "2:3: unknown limit \"client\"; did you mean clients?" },
	{ "dir: a\ndir: b", "2:1: dir is given twice; see line 1" },
	{ "dir: a\n---\ndir: b", "2:1: a second document" },
	{ "dir:", "1:5: dir is empty" },
	{ "dir: ~", "1:6: dir is empty" },
	{ "dir: ~/m", "1:6: dir: ~ is not expanded" },
	{ "dir: [a]", "1:6: dir must be one value, not a list" },
	{ "dir: \"a\\0b\"", "1:6: dir has a line end or control character" },
	{ "dir: “/srv”", "1:6: dir has curly quotes" },
	{ "dir: /srv\xc2\xa0", "1:6: dir has a no-break space" },
	{ "dir:\xc2\xa0/srv\nsocket: s", "1:5: a no-break space" },
	{ "dir: !env HOME", "1:6: tags are not supported" },
	{ "dir: *nothing", "1:6: found undefined alias" },
	{ "dir: 'a", "from line 1" },
	{ "\ndir: é\x01", "2:7: control characters are not allowed" },
	{ "\ndir: /\xe9", "2:7: the byte 0xe9 is not UTF-8" },
	{ "```yaml\ndir: a", "1:1: YAML cannot have a ` here; remove a Markdown fence" },
	{ "dir:/srv", "1:1: the configuration must be a map" },
	{ "limits:\n\tclients: 4", "2:1: YAML takes spaces here, not a tab" },
	{ "# é€\nlimits:\n\tclients: 4", "3:1: YAML takes spaces here, not a tab" },
	{ "limits: 4", "1:9: limits must be a map" },
	{ "save_delay_seconds: -1", "1:21: save_delay_seconds must be a whole number" },
	{ "save_delay_seconds: 1m", "must be a whole number, not \"1m\"" },
	{ "save_delay_seconds: 86401", "must be from 0 to 86400" },
	{ "limits: {file_bytes: 1.5M}", "whole number of bytes, KiB, MiB or GiB" },
	{ "limits: {base_bytes: 17179869184G}", "must be from" },
	{ "limits: {clients: 1,000}", "unknown limit \"000\"" },
	{ "access: &a [*a]", "a rule must be a map" },
	{ "access: [{users: 1, allow: read}]", "1:10: this rule has no path" },
	{ "access: [{path: /, allow: read}]", "names no users and no groups" },
	{ "access: [{path: /, users: 1}]", "allows nothing" },
	{ "access: [{path: /, user: 1}]", "did you mean users?" },
	{ "access: [{path: /, users: 1, allow: [raed]}]", "1:38: unknown right \"raed\"; did you" },
	{ "access: [{path: /, users: 1, allow: [read, read]}]", "read is given twice" },
	{ "access: [{path: /, users: [no-such]}]", "1:28: there is no user \"no-such\"" },
	{ "access: [{path: /, groups: [no-such]}]", "there is no group" },
	{ "access: [{path: /, users: [4294967295]}]", "too large for a user id" },
	{ "access: [{path: a/b/c/d/e}]\nlimits: {path_depth: 4}", "1:17: path: " },
};

START_TEST(a_mistake_is_named_with_its_place)
{
	refuse_text(mistakes[_i].text, mistakes[_i].message);
}
END_TEST

#define BYTES(literal) \
	{ \
		literal, sizeof(literal) - 1 \
	}

static const struct span saved_forms[] = {
	BYTES("dir: /é\r\n"),
	BYTES("\xef\xbb\xbf"
	      "dir: /é\n"),
	BYTES("\xff\xfe"
	      "d\0i\0r\0:\0 \0/\0\xe9\0\r\0\n\0"),
	BYTES("\xfe\xff\0d\0i\0r\0:\0 \0/\0\xe9"),
	BYTES("\n\n%YAML 1.1\n---\n  dir : '/é'   # here\n"),
	BYTES("{\"dir\": \"/\\u00e9\"}"),
};

START_TEST(every_saved_form_reads_the_same)
{
	ck_assert_msg(parse_bytes(saved_forms[_i]), "%s", error.text);
	ck_assert_str_eq(config.dir, "/é");
}
END_TEST

static const struct {
	const char *start, *repeated, *end;
	unsigned most;
	const char *at_most, *beyond; /* the messages; NULL for none */
} bounds[] = {
	{ "socket: /", "s", "", 106, NULL, "1:9: the socket's path has 108 bytes" },
	{ "dir: /", "d", "", 92, NULL, "1:6: the socket's path has 108 bytes" },
	{ "socket: s\ndir: /", "d", "", 4094, NULL, "dir is longer than 4095 bytes" },
	{ "", "- ", "", 16, "must be a map", "nested more than 16 deep" },
	{ "[", "&a 1,", "]", 1000, "duplicate anchor", "more than 1000 anchors" },
	{ "access: [{path: /, allow: read, users: [", "1,", "]}]", CONFIG_MOST_NAMES, NULL,
	  "more than 20000 users and groups" },
};

START_TEST(each_bound_holds)
{
	for (unsigned extra = 0; extra < 2; extra++) {
		CLEANUP(buffer_deinit) struct buffer text = { 0 };
		const char *message = extra ? bounds[_i].beyond : bounds[_i].at_most;

		buffer_append_string(&text, bounds[_i].start);
		for (unsigned i = 0; i < bounds[_i].most + extra; i++)
			buffer_append_string(&text, bounds[_i].repeated);
		buffer_append_string(&text, bounds[_i].end);
		if (message)
			refuse_text(buffer_string(&text), message);
		else
			accept_text(buffer_string(&text));
	}
}
END_TEST

static const struct {
	const char *file, *message;
} unusable[] = {
	{ "conf/absent.yaml", "conf/absent.yaml: No such file or directory" },
	{ "conf", "conf: Is a directory" },
	{ "/dev/zero", "/dev/zero: a configuration has at most 1048576 bytes" },
};

START_TEST(an_unusable_file_is_named)
{
	ck_assert(!config_load(&config, &(struct options){ .config = unusable[_i].file }, &error));
	ck_assert_str_eq(error.text, unusable[_i].message);
}
END_TEST

Suite *test_suite(void)
{
	Suite *suite = suite_create("config");
	TCase *tests = tcase_create("config");

	tcase_add_checked_fixture(tests, NULL, teardown);
	tcase_add_loop_test(tests, an_empty_file_gives_the_defaults, 0, COUNT_OF(empty_files));
	tcase_add_loop_test(tests, options_and_file_decide_the_places, 0, COUNT_OF(places));
	tcase_add_test(tests, sizes_take_units);
	tcase_add_test(tests, a_share_has_one_key_file_or_several);
	tcase_add_test(tests, a_mistake_in_a_share_is_placed);
	tcase_add_test(tests, every_limit_has_its_range);
	tcase_add_test(tests, rules_take_names_numbers_and_aliases);
	tcase_add_loop_test(tests, a_mistake_is_named_with_its_place, 0, COUNT_OF(mistakes));
	tcase_add_loop_test(tests, every_saved_form_reads_the_same, 0, COUNT_OF(saved_forms));
	tcase_add_loop_test(tests, each_bound_holds, 0, COUNT_OF(bounds));
	tcase_add_loop_test(tests, an_unusable_file_is_named, 0, COUNT_OF(unusable));
	suite_add_tcase(suite, tests);
	return suite;
}
