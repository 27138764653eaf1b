/* Turns toml++'s tree into nodes. No exception leaves this file. */
extern "C" {
#include "client/mbctl/formats/toml_parser.h"

#include "client/mbctl/scratch.h"
}

#define TOML_ENABLE_FORMATTERS 0
#define TOML_MAX_NESTED_VALUES (SETTINGS_MOST_DEPTH + 1)
/* Some of its assertions fail on bad input that it goes on to refuse properly. */
#undef NDEBUG
#define TOML_ASSERT(condition) static_cast<void>(0)
#include <toml++/toml.h>

namespace
{

text_position position_of(const toml::source_region &region)
{
	return { std::max(region.begin.line, 1U), std::max(region.begin.column, 1U) };
}

const char *text_of(std::string_view text)
{
	buffer whole = {};

	node_append_text(&whole, { text.data(), text.size() });
	return scratch_take(&whole);
}

node *scalar_of(const toml::node &value)
{
	node *scalar = node_make(NODE_SCALAR, position_of(value.source()));

	scalar->is_literal = value.is_number() || value.is_boolean();
	if (const auto *string = value.as_string())
		scalar->text = text_of(string->get());
	else if (const auto *integer = value.as_integer())
		scalar->text = scratch_printf("%lld", static_cast<long long>(integer->get()));
	else if (const auto *boolean = value.as_boolean())
		scalar->text = boolean->get() ? "true" : "false";
	return scalar;
}

node *node_of(const toml::node &value, int depth, remarks *remarks)
{
	text_position position = position_of(value.source());

	if (!remarks_count_node(remarks, position))
		return nullptr;
	if (value.is_value())
		return scalar_of(value);
	if (depth == SETTINGS_MOST_DEPTH) {
		remark_error(remarks, position, "nested more than %d deep", depth);
		return nullptr;
	}

	node *parent = node_make(value.is_table() ? NODE_MAP : NODE_LIST, position);
	node **tail = &parent->first;

	if (const auto *array = value.as_array()) {
		for (const toml::node &item : *array) {
			if (!(*tail = node_of(item, depth + 1, remarks)))
				return nullptr;
			tail = &(*tail)->next;
		}
		return parent;
	}
	for (const auto &[key, member] : *value.as_table()) {
		if (!(*tail = node_of(member, depth + 1, remarks)))
			return nullptr;
		(*tail)->name = text_of(key.str());
		(*tail)->name_position = position_of(key.source());
		tail = &(*tail)->next;
	}
	return parent;
}

} // namespace

node *toml_parse(span text, remarks *remarks)
{
	try {
		return node_of(toml::parse(std::string_view(text.data, text.size)), 0, remarks);
	} catch (const toml::parse_error &error) {
		remark_error(remarks, position_of(error.source()), "%s",
			     text_of(error.description()));
	} catch (const std::exception &error) {
		remark_error(remarks, { 1, 1 }, "%s", error.what());
	}
	return nullptr;
}
