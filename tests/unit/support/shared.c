#include "tests/unit/support/shared.h"

#include <stdio.h>
#include <unistd.h>

#define SHARED "../shared"

void add_shared_test(TCase *test_case, const TTest *test)
{
	if (access(SHARED "/real", F_OK) == 0 && access(SHARED "/schema", F_OK) == 0)
		tcase_add_test(test_case, test);
	else
		fprintf(stderr, "SKIPPED %s: no files of IIS in " SHARED "\n", test->name);
}

void read_shared(const char *name, struct buffer *out)
{
	char path[256], block[4096];

	snprintf(path, sizeof(path), SHARED "/%s", name);

	FILE *file = fopen(path, "rb");

	ck_assert_msg(file, "%s cannot be read", path);
	for (size_t size = sizeof(block); size == sizeof(block);) {
		size = fread(block, 1, sizeof(block), file);
		buffer_append(out, block, size);
	}
	fclose(file);
}
