/*
 * Whatever reads must keep the rules of scopes, and come back from a write. After a form feed, the
 * input is another file, which is also merged into the first as an edit.
 */
#include "daemon/model/change/diff.h"
#include "daemon/model/change/merge.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/xml/document.h"
#include "daemon/xml/reconcile.h"

#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct keyring keyring;
static struct xml_context xml = { .limits = &default_limits, .keyring = &keyring };

static void check_scopes(const struct key *tree)
{
	CLEANUP(key_release) struct key *empty = key_new(span_of(""));
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct snapshot before = { .tree = empty, .schema = (struct schema *)xml.schema };

	diff_trees(empty, tree, &changes);
	admit(&(struct admission){ .before = &before,
				   .changes = &changes,
				   .after = tree,
				   .policy = { &widest_limits, &keyring, .origin = ORIGIN_HOST } },
	      &problems);
	for (size_t i = 0; i < problems.count; i++) {
		if (problems.items[i].rule == RULE_SCOPE) {
			fprintf(stderr, "%s\n", problems.items[i].message);
			abort();
		}
	}
}

static void check_round_trip(const struct key *tree, struct span previous)
{
	struct document_output output = { .tree = tree, .major = 5, .previous = previous };
	CLEANUP(key_release) struct key *lasting = tree_without(tree, value_is_volatile);
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	check_scopes(tree);
	document_write(&output, &xml, &text);
	if (!document_looks_complete(buffer_span(&text)) ||
	    !document_read(buffer_span(&text), &xml, 0, &document, &problems) ||
	    document.clear_secrets || document.major != output.major ||
	    !trees_equal(document.tree, lasting))
		abort();
}

static void check_merge(const struct key *memory, const struct key *base, const struct key *edited)
{
	struct merge_rules rules = { .schema = xml.schema,
				     .limits = xml.limits,
				     .keyring = &keyring };
	CLEANUP(changes_deinit) struct changes differences = { 0 };
	CLEANUP(merge_deinit) struct merge merge = { 0 };

	diff_trees(base, edited, &differences);
	merge_run(&merge, memory, base, &differences, &rules);
	check_scopes(merge.memory);
}

static void check_as_edit(struct span bytes, const struct key *base)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };
	CLEANUP(key_release) struct key *empty = key_new(span_of(""));
	struct xml_context lending = xml;

	lending.known_scopes = base;
	if (!document_read_like(bytes, &lending, base, &document, &problems))
		return;
	document_reconcile(&document, base, &xml, &problems);
	check_round_trip(document.tree, bytes);
	check_merge(base, base, document.tree);
	/* Two stale buffers: memory has gained the first file, or has lost it. */
	check_merge(base, empty, document.tree);
	check_merge(empty, base, document.tree);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const uint8_t *feed = memchr(data, '\f', size);
	struct span bytes = { (const char *)data, feed ? (size_t)(feed - data) : size };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };

	if (!xml.schema)
		xml.schema = schema_builtin();
	if (!document_read(bytes, &xml, 0, &document, &problems)) {
		if (!problems_first_error(&problems))
			abort();
		return 0;
	}
	problems_add(&problems, SEVERITY_WARNING, (struct place){ 0, 0, "/a/b", "Path" }, "where?");
	document_locate(bytes, &xml, &problems);
	check_round_trip(document.tree, span_of(""));
	check_round_trip(document.tree, bytes);
	if (feed) {
		struct span other = { (const char *)feed + 1, size - bytes.size - 1 };

		check_round_trip(document.tree, other);
		check_as_edit(other, document.tree);
	}
	return 0;
}
