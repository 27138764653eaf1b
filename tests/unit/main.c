#include "tests/unit/suite.h"

#include <stdlib.h>

int main(void)
{
	/* Check's own 4 s is too little under a sanitizer on a busy machine. */
	setenv("CK_DEFAULT_TIMEOUT", "60", 0);

	SRunner *runner = srunner_create(test_suite());

	srunner_run_all(runner, CK_ENV);
	int failed = srunner_ntests_failed(runner);

	srunner_free(runner);
	return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
