/* Makes a file from a view: generate, check, replace, reload. */
#pragma once

#include "client/mbctl/programs/recipe.h"

/* All zeroes but for the recipe is the start. */
struct renderer {
	const struct recipe *recipe;
	struct buffer input, text; /* the last that passed the check, and what was made of it */
	bool owes_reload;
};

/* From now on, a signal that ends mbctl leaves no file or command behind. */
void renderer_catch_signals(void);

/* Takes over the reload that an earlier run failed at, or did not get to. */
void renderer_resume(struct renderer *renderer);

/* Whether the view would pass. The file is not touched. */
bool renderer_try(struct renderer *renderer, const struct view *view);

/* `*changed` says whether the file was replaced or got its mode. */
bool renderer_update(struct renderer *renderer, const struct view *view, bool *changed);

/* Must follow each update that succeeds. Runs the reload, if one is owed. */
bool renderer_reload(struct renderer *renderer, const struct view *view);

void renderer_deinit(struct renderer *renderer);
