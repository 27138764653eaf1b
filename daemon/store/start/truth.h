/* A MetaBase.xml that a start takes as the truth: memory is made equal to it. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/start/start.h"

/*
 * For a file that has just been parsed. False if it is to be merged as any edit is. Otherwise the
 * edit now holds what memory lacks of it, and is done with if that is nothing or the start fails.
 */
bool truth_take(struct start *start, struct edit *edit, const struct problems *warnings);

/* Before the commit: keeps what the transaction displaces, and tells of programs' writes in it. */
bool truth_prepare(struct start *start, const struct transaction *transaction);
