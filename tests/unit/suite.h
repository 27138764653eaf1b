/* Each test_NAME.c is one program, and defines this. */
#pragma once

#include <check.h>

Suite *test_suite(void);
