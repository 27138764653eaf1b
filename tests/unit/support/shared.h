/* Tests that read ../shared, which is not part of the repository. */
#pragma once

#include "protocol/buffer.h"

#include <check.h>

/* Check has no skips, so without the folder this prints a line that tests/run.py counts as one. */
void add_shared_test(TCase *test_case, const TTest *test);

/* Fails the test if the file cannot be read. */
void read_shared(const char *name, struct buffer *out);
