/*
 * A file is only ever replaced by one that has passed the check. What a guard approved is not
 * generated and checked a second time when it has been committed, so the file gets that very text.
 */
#include "client/mbctl/programs/renderer.h"

#include "client/mbctl/format.h"
#include "client/mbctl/output.h"
#include "client/mbctl/process.h"
#include "client/mbctl/programs/candidate.h"
#include "client/mbctl/programs/shell.h"
#include "client/mbctl/scratch.h"

#include "client/common/files.h"
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
	MOST_TEXT_BYTES = 256 << 20
};

static const int ending_signals[] = { SIGTERM, SIGINT, SIGHUP, SIGQUIT };

void renderer_die(int number)
{
	shell_kill();
	candidate_remove_all();
	die_of_signal(number);
}

void renderer_catch_signals(void)
{
	for (size_t i = 0; i < COUNT_OF(ending_signals); i++)
		catch_signal(ending_signals[i], renderer_die);
}

static void mask_signals(int how)
{
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < COUNT_OF(ending_signals); i++)
		sigaddset(&set, ending_signals[i]);
	sigprocmask(how, &set, NULL);
}

static bool generate(const struct target *target, const struct view *view, uint64_t deadline_ms,
		     struct buffer *text)
{
	if (target->generator)
		return shell_run(&(struct shell_command){ "the generator", target->generator,
							  span_of(view->json), text, deadline_ms,
							  view->secrets, .may_outlive = false });

	const char *obstacle = target->format->write(text, &view->configuration);

	return !obstacle || add_failure(EXIT_INVALID, "%s", obstacle);
}

/* A pipeline has the status of its last command, so no output may be the only sign of a failure. */
static bool would_be_emptied(const struct target *target, struct span text)
{
	struct stat old;

	return target->generator && text.size == 0 && stat(target->out, &old) == 0 &&
	       old.st_size > 0;
}

static struct readers readers_of(const struct target *target, const struct view *view)
{
	return (struct readers){ target->mode, view->has_secrets };
}

static bool check_text(const struct target *target, const struct view *view, uint64_t deadline_ms,
		       struct span text)
{
	CLEANUP(candidate_deinit) struct candidate candidate = { 0 };

	if (!candidate_write(&candidate, target->out, text, readers_of(target, view)))
		return false;
	if (shell_run(&(struct shell_command){
		    "the check", replace_all(target->check, "{}", shell_word(candidate.name)), text,
		    NULL, deadline_ms, view->secrets, .may_outlive = false }))
		return true;
	/* The name of a candidate is new each time, and would make one failure look like many. */
	return add_failure(EXIT_INVALID, "%s",
			   replace_all(take_failure().message, candidate.name,
				       scratch_printf("the new %s", target->out)));
}

/* Leaves text that has passed in the rendering. */
static bool prepare(struct rendering *rendering, const struct target *target,
		    const struct view *view, uint64_t deadline_ms)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	if (!file_may_take(target->out, readers_of(target, view)))
		return false;
	rendering->has_secrets = view->has_secrets;
	if (target->generator && rendering->text.size > 0 &&
	    span_equal(buffer_span(&rendering->input), span_of(view->json)))
		return true;
	if (!generate(target, view, deadline_ms, &text))
		return false;
	if (would_be_emptied(target, buffer_span(&text)))
		return add_failure(
			EXIT_OTHER,
			"the generator printed nothing, which would empty %s; if that is "
			"meant, have it print an empty line",
			target->out);

	bool has_passed = rendering->input.size > 0 &&
			  span_equal(buffer_span(&rendering->text), buffer_span(&text));

	if (target->check && !has_passed && !file_holds(target->out, buffer_span(&text)) &&
	    !check_text(target, view, deadline_ms, buffer_span(&text)))
		return false;
	rendering->input.size = rendering->text.size = 0;
	buffer_append_string(&rendering->input, view->json);
	buffer_append(&rendering->text, text.data, text.size);
	return true;
}

struct candidates {
	struct candidate of[RECIPE_MOST_FILES];
};

static void candidates_deinit(struct candidates *candidates)
{
	for (size_t i = 0; i < COUNT_OF(candidates->of); i++)
		candidate_deinit(&candidates->of[i]);
}

bool renderer_try(struct renderer *renderer, const struct view *view)
{
	const struct recipe *recipe = renderer->recipe;
	uint64_t deadline_ms = clock_ms() + recipe->timeout_ms;

	for (size_t i = 0; i < recipe->count; i++, view = view->next) {
		if (prepare(&renderer->files[i], &recipe->targets[i], view, deadline_ms))
			continue;
		if (recipe->count == 1)
			return false;

		struct failure cause = take_failure();

		return add_failure(cause.exit, "%s: %s", recipe->targets[i].out, cause.message);
	}
	return true;
}

/* It says that the files were replaced, but not yet reloaded. One, beside the first, is for all. */
static const char *reload_marker(const struct recipe *recipe)
{
	return file_marker(recipe->targets->out, "reload");
}

static bool run_reload(const struct recipe *recipe, const struct secret *secrets)
{
	struct buffer names = { 0 };

	for (size_t i = 0; i < recipe->count; i++)
		buffer_printf(&names, "%s%s", i ? " " : "",
			      shell_word(file_absolute(recipe->targets[i].out)));
	return shell_run(&(struct shell_command){
		"the reload", replace_all(recipe->reload, "{}", scratch_take(&names)), span_of(""),
		NULL, clock_ms() + recipe->timeout_ms, secrets, .may_outlive = true });
}

bool renderer_reload(struct renderer *renderer, const struct secret *secrets)
{
	if (renderer->owes_reload && run_reload(renderer->recipe, secrets)) {
		renderer->owes_reload = false;
		unlink(reload_marker(renderer->recipe));
	}
	mask_signals(SIG_UNBLOCK);
	return !renderer->owes_reload;
}

void renderer_explain_reload(void)
{
	struct failure cause = take_failure();

	add_failure(cause.exit, "the file is up to date, but %s", cause.message);
}

/* The marker comes first, so that however this run ends, the next knows of the reload. */
static bool install(struct renderer *renderer, struct candidate *candidate)
{
	if (!renderer->recipe->reload)
		return candidate_install(candidate);

	const char *marker = reload_marker(renderer->recipe);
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

	renderer->owes_reload = recipe->reload && access(reload_marker(recipe), F_OK) == 0;
	if (renderer->owes_reload)
		notice("%s has not been reloaded since an earlier run replaced it", recipe->name);
	for (size_t i = 0; i < recipe->count; i++)
		file_remove_leftovers(recipe->targets[i].out);
}

/* Each text follows one of these. */
struct text_head {
	uint64_t size, has_secrets;
};

static void pack_text(struct buffer *texts, const struct buffer *text, bool has_secrets)
{
	struct text_head head = { text->size, has_secrets };

	buffer_append(texts, &head, sizeof(head));
	buffer_append(texts, text->data, text->size);
}

void renderer_pack(const struct renderer *renderer, struct buffer *texts)
{
	for (size_t i = 0; i < renderer->recipe->count; i++)
		pack_text(texts, &renderer->files[i].text, renderer->files[i].has_secrets);
}

bool renderer_pack_files(const struct renderer *renderer, struct buffer *texts)
{
	for (size_t i = 0; i < renderer->recipe->count; i++) {
		CLEANUP(buffer_deinit) struct buffer text = { 0 };

		if (!file_load(renderer->recipe->targets[i].out, MOST_TEXT_BYTES, &text))
			return false;
		pack_text(texts, &text, renderer->files[i].has_secrets);
	}
	return true;
}

/* Leaves a candidate for just those files that lack their text. */
static bool write_all(const struct recipe *recipe, const char *texts, struct candidates *candidates)
{
	for (size_t i = 0; i < recipe->count; i++) {
		const struct target *target = &recipe->targets[i];
		struct text_head head;

		memcpy(&head, texts, sizeof(head));

		struct span text = { texts + sizeof(head), head.size };
		struct readers readers = { target->mode, head.has_secrets };

		texts = text.data + text.size;
		if (!file_holds(target->out, text) &&
		    !(file_may_take(target->out, readers) &&
		      candidate_write(&candidates->of[i], target->out, text, readers)))
			return false;
	}
	return true;
}

bool renderer_install(struct renderer *renderer, struct span texts, bool *changed)
{
	CLEANUP(candidates_deinit) struct candidates candidates = { 0 };
	bool done = write_all(renderer->recipe, texts.data, &candidates);

	*changed = false;
	/* A signal between replacing and reloading would leave the program on the old files. */
	mask_signals(SIG_BLOCK);
	for (size_t i = 0; done && i < renderer->recipe->count; i++) {
		const struct target *target = &renderer->recipe->targets[i];
		bool *has_changed = &renderer->files[i].has_changed;

		*has_changed = false;
		if (candidates.of[i].name)
			done = *has_changed = install(renderer, &candidates.of[i]);
		else
			done = file_set_mode(target->out, target->mode, has_changed);
		*changed |= *has_changed;
	}
	if (!done || !*changed)
		mask_signals(SIG_UNBLOCK);
	return done;
}

void renderer_forget(struct renderer *renderer)
{
	for (size_t i = 0; i < renderer->recipe->count; i++)
		renderer->files[i].input.size = renderer->files[i].text.size = 0;
}

void renderer_deinit(struct renderer *renderer)
{
	for (size_t i = 0; i < renderer->recipe->count; i++) {
		buffer_deinit(&renderer->files[i].input);
		buffer_deinit(&renderer->files[i].text);
	}
}
