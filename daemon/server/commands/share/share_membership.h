/* The steps that creating and joining a share have in common. Each is for a task. */
#pragma once

#include "daemon/server/call.h"

/* Sets the task's share to a new one with that key. */
bool membership_begin(struct call *call, struct span key, const char *path);
void membership_move(struct call *call, const char *path);

/* This host's share of the task's name, or NULL. The declared one likewise. */
const struct share *membership_present(const struct call *call);
const struct declared_share *membership_declared(const struct call *call);

/* Whether this host has joined the task's share with that very key, and is not stuck on it. */
bool membership_is_sound(struct call *call);

/* Gives the task's share the keys that this host has retired. False if its own is one of them. */
bool membership_keep_retired_keys(struct call *call);

/* False if the task's share cannot be at its path. */
bool membership_has_place(struct call *call);

/* After the commit. `verb` is for the event log. */
void membership_note(struct call *call, const char *verb);
bool membership_answer(struct call *call, const char *verb);
bool membership_answer_unchanged(struct call *call);

/* What the jobs `fetch` and `head` bring begins with etcd's head. Gives the rest. */
struct span membership_after_head(const struct call *call, struct span *head);

/* STATUS_WRONG_PASSWORD if none of the task's share's keys has made the head. */
bool membership_check_key(struct call *call, struct span head, struct error *error);
