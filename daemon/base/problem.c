/* Collects problems, and sums them up as one error. */
#include "daemon/base/problem.h"

#include "daemon/base/memory.h"

const char *rule_name(enum rule rule)
{
	static const char *const names[RULE_COUNT] = { "",	    "name",  "type",	 "scope",
						       "secret",    "limit", "right",	 "share",
						       "condition", "drift", "reference" };

	return names[rule];
}

static char *copy_or_null(const char *text)
{
	return text ? memory_string(span_of(text)) : NULL;
}

static void problem_deinit(struct problem *problem)
{
	free(problem->path);
	free(problem->property);
	free(problem->message);
	free(problem->source_path);
	free(problem->source);
}

bool problems_full(const struct problems *problems)
{
	return problems->count == PROBLEMS_MOST;
}

struct problem *problems_add(struct problems *problems, enum severity severity, struct place place,
			     const char *format, ...)
{
	struct buffer message = { 0 };
	va_list arguments;

	++*(severity == SEVERITY_ERROR ? &problems->errors : &problems->warnings);
	if (problems_full(problems)) {
		if (severity != SEVERITY_ERROR || problems->errors > 1)
			return NULL;
		problem_deinit(&problems->items[--problems->count]);
	}
	va_start(arguments, format);
	buffer_vprintf(&message, format, arguments);
	va_end(arguments);
	buffer_string(&message);
	problems->items = memory_extend(problems->items, problems->count, sizeof(struct problem));
	problems->items[problems->count++] = (struct problem){
		.severity = severity,
		.status = STATUS_INVALID_DATA,
		.line = place.line,
		.column = place.column,
		.path = copy_or_null(place.path),
		.property = copy_or_null(place.property),
		.message = message.data,
	};
	return &problems->items[problems->count - 1];
}

void problems_append(struct problems *problems, const struct problems *more)
{
	size_t errors = problems->errors + more->errors;
	size_t warnings = problems->warnings + more->warnings;

	for (size_t i = 0; i < more->count; i++) {
		const struct problem *each = &more->items[i];
		struct problem *copy = problems_add(
			problems, each->severity,
			(struct place){ each->line, each->column, each->path, each->property },
			"%s", each->message);

		if (copy) {
			copy->status = each->status;
			copy->rule = each->rule;
			copy->operation = each->operation;
			copy->source_path = copy_or_null(each->source_path);
			copy->source = copy_or_null(each->source);
		}
	}
	problems->errors = errors;
	problems->warnings = warnings;
}

void problems_drop_warnings(struct problems *problems)
{
	size_t kept = 0;

	for (size_t i = 0; i < problems->count; i++) {
		if (problems->items[i].severity == SEVERITY_ERROR)
			problems->items[kept++] = problems->items[i];
		else
			problem_deinit(&problems->items[i]);
	}
	problems->count = kept;
	problems->warnings = 0;
}

void problems_deinit(struct problems *problems)
{
	for (size_t i = 0; i < problems->count; i++)
		problem_deinit(&problems->items[i]);
	free(problems->items);
	*problems = (struct problems){ 0 };
}

const struct problem *problems_first_error(const struct problems *problems)
{
	for (size_t i = 0; i < problems->count; i++)
		if (problems->items[i].severity == SEVERITY_ERROR)
			return &problems->items[i];
	return NULL;
}

void problem_print(const struct problem *problem, const char *file, struct buffer *out)
{
	if (file && problem->line)
		buffer_printf(out, "%s:%u:%u: ", file, problem->line, problem->column);
	else if (file)
		buffer_printf(out, "%s: ", file);
	if (problem->path)
		buffer_printf(out, "%s: ", problem->path);
	if (problem->property)
		buffer_printf(out, "%s: ", problem->property);
	buffer_append_string(out, problem->message);
}

bool problems_to_error(const struct problems *problems, const char *file, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	const struct problem *first = problems_first_error(problems);

	if (first)
		problem_print(first, file, &text);
	if (problems->errors > 1)
		buffer_printf(&text, " (and %zu more)", problems->errors - 1);
	return error_set(error, first ? first->status : STATUS_INVALID_DATA, "%s",
			 buffer_string(&text));
}
