/* Makes a program's files from a view: generate, check, replace, reload. */
#pragma once

#include "client/mbctl/programs/recipe.h"

struct rendering {
	struct buffer input, text; /* the last that passed the check, and what was made of it */
	bool has_secrets;
	bool has_changed; /* the last update replaced the file, or set its mode */
};

/* All zeroes but for the recipe is the start. */
struct renderer {
	const struct recipe *recipe;
	struct rendering files[RECIPE_MOST_FILES]; /* for each of its targets */
	bool owes_reload;
};

/* From now on, a signal that ends mbctl leaves no file or command behind. */
void renderer_catch_signals(void);
void renderer_die(int number); /* of that signal, in that way. A handler may call it */

/* Takes over the reload that an earlier run failed at or did not get to, and clears up after it. */
void renderer_resume(struct renderer *renderer);

/* Whether the view would pass. No file is touched. */
bool renderer_try(struct renderer *renderer, const struct view *view);

/* Appends the texts of all the files, as they last passed. */
void renderer_pack(const struct renderer *renderer, struct buffer *texts);

/* The same, as the files have them. False if one cannot be read. */
bool renderer_pack_files(const struct renderer *renderer, struct buffer *texts);

/* Replaces the files that lack those texts. `*changed` says whether any has changed. */
bool renderer_install(struct renderer *renderer, struct span texts, bool *changed);

/* Must follow each install that succeeds. Runs the reload, if one is owed. */
bool renderer_reload(struct renderer *renderer, const struct secret *secrets);

/* After the reload has failed: says in that failure that the files stay. */
void renderer_explain_reload(void);

/* The next update runs the generators again, even on the same settings. */
void renderer_forget(struct renderer *renderer);

void renderer_deinit(struct renderer *renderer);
