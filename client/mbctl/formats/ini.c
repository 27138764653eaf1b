/*
 * Reads INI files. inih is not used: it cuts a section's name at 50 bytes, passes over empty
 * sections, and tells only the line of the first error.
 */
#include "client/mbctl/formats/ini.h"

#include "client/mbctl/scratch.h"

#include <search.h>

struct reader {
	struct remarks *remarks;
	struct cursor cursor;
	bool keeps_all; /* of the line, as in ExecStop: systemd knows no comment after a value */
};

static bool starts_comment(const char *at)
{
	return *at == ';' || *at == '#';
}

static bool is_rest_empty(const char *at)
{
	at += strspn(at, " \t\f");
	return !*at || *at == '\n' || starts_comment(at);
}

static struct node *read_section(struct reader *reader)
{
	struct text_position start = reader->cursor.position;
	struct span line = cursor_take_line(&reader->cursor);
	struct node *section = node_make(NODE_MAP, start);
	size_t end = 1;

	while (end < line.size && !(line.data[end] == ']' && is_rest_empty(line.data + end + 1)))
		end++;
	section->name = scratch_copy(trim_blanks((struct span){ line.data + 1, end - 1 }));
	if (end == line.size)
		remark_error(reader->remarks, start, "expected [SECTION], alone on its line");
	else if (*section->name == '[' && line.data[end - 1] == ']')
		remark_error(reader->remarks, start, "[[...]] is TOML, not INI");
	return section;
}

/* The dialects differ most here, so the user is told what was done. */
static struct span before_comment(struct reader *reader, struct span line,
				  struct text_position start)
{
	bool in_quotes = false;
	size_t passed = 0;

	for (size_t i = 0; i < line.size && !reader->keeps_all; i++) {
		const char *at = line.data + i;

		in_quotes ^= *at == '"';
		if (in_quotes || !starts_comment(at) || !is_blank(at[-1]))
			continue;
		/* A colour, or a channel. */
		if (i == 0 && at[1] && !is_blank(at[1]) && at[1] != '\n')
			continue;

		struct span before = { line.data, i };
		bool ends = *at == ';' || at[-1] == '\t' || (i > 1 && is_blank(at[-2]));

		start = text_advance(start, (struct span){ line.data + passed, i - passed });
		passed = i;
		remark_notice(reader->remarks, start,
			      ends ? "the rest of the line is taken as a comment; a value in "
				     "quotes keeps it"
				   : "this # is taken as part of the value; a comment needs two "
				     "spaces before it");
		if (ends)
			return before;
	}
	return line;
}

/* One line of a value, and those that a backslash after a space or a comma joins to it. */
static void take_bare_line(struct reader *reader, struct buffer *value)
{
	for (;;) {
		struct text_position start = reader->cursor.position;
		struct span line = trim_blanks(
			before_comment(reader, cursor_take_line(&reader->cursor), start));
		const char *last = line.data + line.size - 1;
		bool goes_on = line.size > 0 && *last == '\\' && strchr(" \t,", last[-1]) &&
			       *reader->cursor.at;

		buffer_append(value, line.data, line.size - goes_on);
		if (!goes_on)
			return;
		cursor_skip_blanks(&reader->cursor);
	}
}

/* Of the name, if an = or a : follows it on the line; else 0. A name may have a : but no =. */
static size_t name_size(const char *line)
{
	size_t equals = strcspn(line, "=\n"), colon = strcspn(line, ":=\n");

	if (line[colon] != ':')
		return line[equals] == '=' ? equals : 0;
	if (line[equals] != '=')
		return colon;
	return is_blank(line[colon + 1]) && strcspn(line, " \t:") == colon ? colon : equals;
}

/* As in Python, a value goes on over the lines that are indented more than its name. */
static void take_indented_lines(struct reader *reader, struct buffer *value, size_t indent)
{
	size_t breaks = 1;

	for (struct cursor next = reader->cursor; *next.at;) {
		size_t depth = cursor_skip_blanks(&next);

		if (is_rest_empty(next.at)) {
			breaks += cursor_take_line(&next).size == 0;
			continue;
		}
		if (depth <= indent)
			return;
		if (value->size > 0 && next.at[strcspn(next.at, "=\n")] == '=')
			remark_notice(reader->remarks, next.position,
				      "this line is indented, so it is part of the value above");
		for (; breaks > 0; breaks--)
			buffer_append_char(value, '\n');
		reader->cursor = next;
		take_bare_line(reader, value);
		next = reader->cursor;
		breaks = 1;
	}
}

/* A value that is all in quotes. Nothing within is an escape, so that C:\new stays. */
static struct node *read_quoted(struct reader *reader)
{
	const char *at = reader->cursor.at;

	if (*at != '"' && *at != '\'')
		return NULL;

	size_t size = strcspn(at + 1, *at == '"' ? "\"\n" : "'\n");

	if (at[1 + size] != *at || !is_rest_empty(at + size + 2))
		return NULL;
	if (reader->keeps_all && starts_comment(at + size + 2 + strspn(at + size + 2, " \t\f")))
		return NULL;

	struct node *value = node_from_text(scratch_copy((struct span){ at + 1, size }), false,
					    reader->cursor.position);

	value->written = scratch_copy((struct span){ at, size + 2 });
	cursor_take_line(&reader->cursor);
	return value;
}

static struct node *read_value(struct reader *reader, size_t indent)
{
	struct text_position start = reader->cursor.position;
	struct node *quoted = read_quoted(reader);
	struct buffer value = { 0 };

	if (quoted)
		return quoted;
	take_bare_line(reader, &value);
	take_indented_lines(reader, &value, indent);
	return node_from_text(scratch_take(&value), true, start);
}

/* MySQL has options without a value, and !include lines. */
static struct node *read_lone_name(struct reader *reader)
{
	struct node *value = node_make(NODE_NULL, reader->cursor.position);
	const char *at = reader->cursor.at;
	size_t size = strcspn(at, strncmp(at, "!include", 8) == 0 ? "\n" : " \t\f\n");

	cursor_take_line(&reader->cursor);
	if (*at == '=' || *at == ':' || !is_rest_empty(at + size)) {
		remark_error(reader->remarks, value->position,
			     "expected NAME = VALUE or [SECTION]");
		return NULL;
	}
	remark_notice(reader->remarks, value->position, "a name without a value is kept as null");
	value->name = scratch_copy(trim_blanks((struct span){ at, size }));
	return value;
}

static bool is_of_systemd(const char *name)
{
	static const char *const names[] = { "ExecCondition", "ExecStartPre", "ExecStart",
					     "ExecStartPost", "ExecReload",   "ExecReloadPost",
					     "ExecStopPre",   "ExecStop",     "ExecStopPost",
					     "Exec",	      "Description",  "Environment" };

	for (size_t i = 0; i < COUNT_OF(names); i++)
		if (strcmp(name, names[i]) == 0)
			return true;
	return false;
}

static struct node *read_entry(struct reader *reader, size_t indent)
{
	struct node key = { .position = reader->cursor.position };
	size_t size = name_size(reader->cursor.at);

	if (size == 0)
		return read_lone_name(reader);
	key.text = scratch_copy(trim_blanks(cursor_take(&reader->cursor, size)));
	cursor_take(&reader->cursor, 1);
	cursor_skip_blanks(&reader->cursor);
	reader->keeps_all = is_of_systemd(key.text);

	struct node *value = read_value(reader, indent);

	node_name(value, &key);
	return value;
}

/* The last line of a name is the one that wins, as over an !include, so the list stands there. */
static struct node *move_to(struct node *list, struct node *place)
{
	struct node *next = place->next;

	*place = *list;
	place->next = next;
	list->name = NULL;
	return place;
}

/* Joins the sections that have one name, or else lists the values that have one. */
static void join_repeats(struct remarks *remarks, struct node *map, bool sections)
{
	struct node *first = NULL, **tail = NULL;

	for (struct node **each = node_sorted(map, strcmp), *member; (member = *each); each++) {
		if ((member->kind == NODE_MAP) != sections)
			continue;
		if (!first || strcmp(first->name, member->name) != 0) {
			first = member;
			tail = sections ? &first->first : NULL;
			continue;
		}
		remark_notice(
			remarks, member->name_position,
			sections ? "a section that is given again is joined with the first"
				 : "a name that is given again becomes a list of all its values");
		if (!sections) {
			tail = node_append_repeat(first, tail, member);
			first = move_to(first, member);
			continue;
		}
		while (*tail)
			tail = &(*tail)->next;
		member->name = NULL;
		*tail = member->first;
	}
	drop_nameless(map);
}

/* A name, and the section where it was met. */
struct sighting {
	const char *name;
	const struct node *section;
};

static int compare_sightings(const void *left, const void *right)
{
	return strcmp(((const struct sighting *)left)->name,
		      ((const struct sighting *)right)->name);
}

static struct sighting *sighting_of(void **seen, const char *name)
{
	struct sighting *fresh = scratch_allocate(sizeof(*fresh));

	*fresh = (struct sighting){ .name = name };
	return *(struct sighting **)tsearch(fresh, seen, compare_sightings);
}

static bool stands_between(const struct node *other, const struct node *first)
{
	return other && other->position.line > first->position.line &&
	       strcmp(other->name, first->name) != 0;
}

/* WireGuard and systemd-networkd mean each of these as one more. */
static bool is_one_of_many(const struct node *section)
{
	static const char *const names[] = { "Peer", "WireGuardPeer", "Address", "Route" };

	for (size_t i = 0; i < COUNT_OF(names); i++)
		if (strcmp(section->name, names[i]) == 0)
			return true;
	return false;
}

static void keep(void *sighting)
{
	(void)sighting;
}

/*
 * Joining a section with its first part moves its lines up. MySQL reads several sections as one
 * list, in which the last line wins. A section that has two names of an earlier part is most likely
 * one more of its kind.
 */
static void check_repeated_sections(struct remarks *remarks, const struct node *root)
{
	const struct node *including = NULL;
	void *sections = NULL, *names = NULL;

	NODE_EACH (section, root) {
		if (section->kind != NODE_MAP)
			continue;

		struct sighting *first = sighting_of(&sections, section->name);

		first->section = first->section ? first->section : section;

		size_t repeats = 0;

		NODE_EACH (line, section) {
			struct sighting *last = sighting_of(&names, line->name);

			repeats += last->section && last->section != section &&
				   strcmp(last->section->name, section->name) == 0;
			if (stands_between(including, first->section) ||
			    stands_between(last->section, first->section) || repeats > 1 ||
			    (section != first->section && is_one_of_many(section))) {
				remark_error(remarks, section->position,
					     "this section is given again, and joining it with the "
					     "first could change what the file means; make them "
					     "one section");
				break;
			}
			last->section = section;
			including = strncmp(line->name, "!include", 8) == 0 ? section : including;
		}
	}
	tdestroy(sections, keep);
	tdestroy(names, keep);
}

struct node *ini_read_settings(struct span text, struct remarks *remarks)
{
	struct reader reader = { remarks, .cursor = cursor_start(text) };
	struct node *root = node_make(NODE_MAP, reader.cursor.position), *section = NULL;
	struct node **tail = &root->first;

	while (*reader.cursor.at && remarks_count_node(remarks, reader.cursor.position)) {
		size_t indent = cursor_skip_blanks(&reader.cursor);

		if (is_rest_empty(reader.cursor.at)) {
			cursor_take_line(&reader.cursor);
		} else if (*reader.cursor.at == '[') {
			struct node **link = section ? &section->next : tail;

			section = *link = read_section(&reader);
			tail = &section->first;
		} else if ((*tail = read_entry(&reader, indent))) {
			tail = &(*tail)->next;
		}
	}
	check_repeated_sections(remarks, root);
	join_repeats(remarks, root, true);
	join_repeats(remarks, root, false);
	for (section = root->first; section; section = section->next)
		if (section->kind == NODE_MAP)
			join_repeats(remarks, section, false);
	return root;
}
