#include "daemon/config/config.h"

#include <assert.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct options options = { .config = "m.yaml" };
	struct config config;
	struct error error;

	if (config_parse(&config, &options, (struct span){ (const char *)data, size }, &error)) {
		assert(*config.dir && *config.socket && strlen(config.socket) <= 107);
		config_deinit(&config);
	} else {
		/* Every refusal has a place. */
		assert(strncmp(error.text, "m.yaml:", 7) == 0);
		assert(error.text[7] >= '1' && error.text[7] <= '9');
	}
	return 0;
}
