/*
 * The file is only ever replaced by one that has passed the check. What a guard approved is not
 * generated and checked a second time when it has been committed, so the file gets that very text.
 */
#include "client/mbctl/programs/renderer.h"

#include "client/mbctl/output.h"
#include "client/mbctl/process.h"
#include "client/mbctl/programs/candidate.h"
#include "client/mbctl/programs/shell.h"
#include "client/mbctl/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

static const int ending_signals[] = { SIGTERM, SIGINT, SIGHUP, SIGQUIT };

static void end_cleanly(int number)
{
	shell_kill();
	candidate_remove_current();
	die_of_signal(number);
}

void renderer_catch_signals(void)
{
	for (size_t i = 0; i < COUNT_OF(ending_signals); i++)
		catch_signal(ending_signals[i], end_cleanly);
}

static void mask_signals(int how)
{
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < COUNT_OF(ending_signals); i++)
		sigaddset(&set, ending_signals[i]);
	sigprocmask(how, &set, NULL);
}

static bool generate(const struct recipe *recipe, const struct view *view, uint64_t deadline_ms,
		     struct buffer *text)
{
	if (recipe->generator)
		return shell_run(&(struct shell_command){ "the generator", recipe->generator,
							  span_of(view->json), text, deadline_ms,
							  view });

	const char *obstacle = recipe->format->write(text, &view->configuration);

	return !obstacle || add_failure(EXIT_INVALID, "%s", obstacle);
}

/* A pipeline has the status of its last command, so no output may be the only sign of a failure. */
static bool would_be_emptied(const struct recipe *recipe, struct span text)
{
	struct stat old;

	return recipe->generator && text.size == 0 && stat(recipe->out, &old) == 0 &&
	       old.st_size > 0;
}

static const char *with_name(const char *command, const char *name)
{
	struct buffer text = { 0 };

	for (const char *mark; (mark = strstr(command, "{}")); command = mark + strlen("{}")) {
		buffer_append(&text, command, (size_t)(mark - command));
		text_append_shell_word(&text, name);
	}
	buffer_append_string(&text, command);
	return scratch_take(&text);
}

/* The name of a candidate is new each time, and would make one failure look like many. */
static const char *without_name(const char *message, const char *name, const char *instead)
{
	struct buffer text = { 0 };

	for (const char *found; (found = strstr(message, name)); message = found + strlen(name))
		buffer_printf(&text, "%.*s%s", (int)(found - message), message, instead);
	buffer_append_string(&text, message);
	return scratch_take(&text);
}

static struct readers readers_of(const struct recipe *recipe, const struct view *view)
{
	return (struct readers){ recipe->mode, view->has_secrets };
}

static bool check_text(const struct recipe *recipe, const struct view *view, uint64_t deadline_ms,
		       struct span text, struct candidate *candidate)
{
	if (!candidate_write(candidate, recipe->out, text, readers_of(recipe, view)))
		return false;
	if (shell_run(&(struct shell_command){ "the check",
					       with_name(recipe->check, candidate->name), text,
					       NULL, deadline_ms, view }))
		return true;
	return add_failure(EXIT_INVALID, "%s",
			   without_name(take_failure().message, candidate->name,
					scratch_printf("the new %s", recipe->out)));
}

/* Leaves text that has passed in the renderer. A check leaves it in the candidate too. */
static bool prepare(struct renderer *renderer, const struct view *view, struct candidate *candidate)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	const struct recipe *recipe = renderer->recipe;
	uint64_t deadline_ms = clock_ms() + recipe->timeout_ms;

	if (!file_may_take(recipe->out, readers_of(recipe, view)))
		return false;
	if (recipe->generator && renderer->text.size > 0 &&
	    span_equal(buffer_span(&renderer->input), span_of(view->json)))
		return true;
	if (!generate(recipe, view, deadline_ms, &text))
		return false;
	if (would_be_emptied(recipe, buffer_span(&text)))
		return add_failure(
			EXIT_OTHER,
			"the generator printed nothing, which would empty %s; if that is "
			"meant, have it print an empty line",
			recipe->out);

	bool has_passed = renderer->input.size > 0 &&
			  span_equal(buffer_span(&renderer->text), buffer_span(&text));

	if (recipe->check && !has_passed && !file_holds(recipe->out, buffer_span(&text)) &&
	    !check_text(recipe, view, deadline_ms, buffer_span(&text), candidate))
		return false;
	renderer->input.size = renderer->text.size = 0;
	buffer_append_string(&renderer->input, view->json);
	buffer_append(&renderer->text, text.data, text.size);
	return true;
}

bool renderer_try(struct renderer *renderer, const struct view *view)
{
	CLEANUP(candidate_deinit) struct candidate candidate = { 0 };

	return prepare(renderer, view, &candidate);
}

bool renderer_reload(struct renderer *renderer, const struct view *view)
{
	const struct recipe *recipe = renderer->recipe;
	struct shell_command command = { "the file is up to date, but the reload",
					 recipe->reload,
					 span_of(""),
					 NULL,
					 clock_ms() + recipe->timeout_ms,
					 view };

	if (renderer->owes_reload && shell_run(&command)) {
		renderer->owes_reload = false;
		unlink(file_reload_marker(recipe->out));
	}
	mask_signals(SIG_UNBLOCK);
	return !renderer->owes_reload;
}

/* The marker comes first, so that however this run ends, the next knows of the reload. */
static bool install(struct renderer *renderer, struct candidate *candidate)
{
	if (!renderer->recipe->reload)
		return candidate_install(candidate);

	const char *marker = file_reload_marker(renderer->recipe->out);
	int fd = open(marker, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, DEFFILEMODE);

	if (fd >= 0)
		close(fd);
	else if (errno != EEXIST)
		return add_failure(EXIT_OTHER, "cannot make %s: %s", marker, strerror(errno));
	if (candidate_install(candidate))
		return renderer->owes_reload = true;
	if (fd >= 0)
		unlink(marker);
	return false;
}

void renderer_resume(struct renderer *renderer)
{
	const struct recipe *recipe = renderer->recipe;

	renderer->owes_reload =
		recipe->reload && access(file_reload_marker(recipe->out), F_OK) == 0;
	if (renderer->owes_reload)
		notice("%s has not been reloaded since an earlier run replaced it", recipe->out);
}

bool renderer_update(struct renderer *renderer, const struct view *view, bool *changed)
{
	CLEANUP(candidate_deinit) struct candidate candidate = { 0 };
	const struct recipe *recipe = renderer->recipe;

	*changed = false;
	if (!prepare(renderer, view, &candidate))
		return false;

	struct span text = buffer_span(&renderer->text);

	if (file_holds(recipe->out, text))
		return file_set_mode(recipe->out, recipe->mode, changed);
	if (!candidate.name &&
	    !candidate_write(&candidate, recipe->out, text, readers_of(recipe, view)))
		return false;
	/* A signal between replacing and reloading would leave the program on the old file. */
	mask_signals(SIG_BLOCK);
	*changed = install(renderer, &candidate);
	if (!*changed)
		mask_signals(SIG_UNBLOCK);
	return *changed;
}

void renderer_deinit(struct renderer *renderer)
{
	buffer_deinit(&renderer->input);
	buffer_deinit(&renderer->text);
}
