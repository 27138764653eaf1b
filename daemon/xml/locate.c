/* Scans a file again to give problems a line and column, so that trees need not carry them. */
#include "daemon/xml/locate.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/xml/entries.h"
#include "protocol/text.h"

struct target {
	struct problem *problem;
	const char *at;	 /* the best place so far, or NULL */
	const char *key; /* the start of its key's element, or NULL */
	char *successor; /* while there is none, the path of the element at `at` */
};

struct locator {
	struct entries entries;
	struct target *targets; /* in tree order */
	size_t count;
};

static int compare_paths(const void *a, const void *b)
{
	return path_compare(((const struct target *)a)->problem->path,
			    ((const struct target *)b)->problem->path);
}

static int compare_places(const void *a, const void *b)
{
	const char *left = ((const struct target *)a)->at, *right = ((const struct target *)b)->at;

	return (left > right) - (left < right);
}

static size_t count_before(const struct locator *locator, const char *path)
{
	size_t low = 0, high = locator->count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (path_compare(locator->targets[middle].problem->path, path) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static const char *find_property(const struct entries *entries, const char *property)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };
	const struct element *element = entries->element;

	for (size_t i = 0; i < entries->count; i++) {
		name.size = 0;
		value_print_name(entries->reader.xml->schema, entries->items[i].value, &name);
		if (text_is(buffer_span(&name), property))
			return entry_start(&entries->items[i]);
	}
	for (size_t i = 0; i < COUNT_OF(element->comments); i++)
		if (element->comments[i].count && strcmp(property, "comment") == 0)
			return element->comments[i].items[0].data;
	return element->start_tag.data;
}

static void offer_successor(struct target *target, const struct element *element)
{
	if (target->key ||
	    (target->successor && path_compare(target->successor, element->path.data) < 0))
		return;
	free(target->successor);
	target->successor = memory_string(element->path);
	target->at = element->start_tag.data;
}

static bool visit(void *context, const struct element *element)
{
	struct locator *locator = context;
	size_t first;

	if (element->kind != ELEMENT_KEY)
		return true;
	first = count_before(locator, element->path.data);
	if (first > 0)
		offer_successor(&locator->targets[first - 1], element);
	for (size_t i = first; i < locator->count; i++) {
		struct target *target = &locator->targets[i];

		if (path_compare(target->problem->path, element->path.data) != 0)
			break;
		if (i == first)
			entries_read(&locator->entries, element);
		target->at = target->key = element->start_tag.data;
		if (target->problem->property)
			target->at = find_property(&locator->entries, target->problem->property);
	}
	return true;
}

/* A missing key would stand where the next one in tree order does, or else at `end`. */
static void place_targets(struct locator *locator, const char *end)
{
	for (size_t i = locator->count; i-- > 0;) {
		struct target *target = &locator->targets[i];

		if (!target->at)
			target->at = end;
		end = target->key ? target->key : target->at;
	}
	qsort(locator->targets, locator->count, sizeof(struct target), compare_places);
	for (size_t i = 0; i < locator->count; i++) {
		struct place place = xml_place(locator->entries.file, locator->targets[i].at);

		locator->targets[i].problem->line = place.line;
		locator->targets[i].problem->column = place.column;
	}
}

static void locate(struct locator *locator, struct span bytes, const struct xml_context *xml)
{
	CLEANUP(problems_deinit) struct problems ignored = { 0 };
	CLEANUP(outline_deinit) struct outline outline = { 0 };
	CLEANUP(xml_close) struct xml_file file;

	locator->entries = (struct entries){ .file = &file, .reader.xml = xml, .quiet = true };
	qsort(locator->targets, locator->count, sizeof(struct target), compare_paths);
	if (xml_open(&file, bytes, xml->limits, &ignored) &&
	    scan_file(&file, xml->limits, visit, locator, &outline))
		place_targets(locator, outline.list_end.data);
	entries_deinit(&locator->entries);
	locator->entries.file = NULL;
}

void document_locate(struct span bytes, const struct xml_context *xml, struct problems *problems)
{
	struct locator locator = { 0 };

	for (size_t i = 0; i < problems->count; i++) {
		if (!problems->items[i].path || problems->items[i].line)
			continue;
		locator.targets =
			memory_extend(locator.targets, locator.count, sizeof(struct target));
		locator.targets[locator.count++] =
			(struct target){ .problem = &problems->items[i] };
	}
	if (locator.count)
		locate(&locator, bytes, xml);
	for (size_t i = 0; i < locator.count; i++)
		free(locator.targets[i].successor);
	free(locator.targets);
}
