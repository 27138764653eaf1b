/* Embeds conf/schema.txt and parses it. */
#include "daemon/model/schema/schema_builtin.h"

#include "daemon/model/schema/schema_text.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

__asm__(".pushsection .rodata\n"
	".globl builtin_schema_text\n"
	".hidden builtin_schema_text\n"
	"builtin_schema_text:\n"
	".incbin \"conf/schema.txt\"\n"
	".byte 0\n"
	".popsection");

extern const char builtin_schema_text[] __attribute__((visibility("hidden")));

static struct schema *builtin;

static void parse_builtin(void)
{
	struct error error;

	builtin = schema_from_text(span_of(builtin_schema_text), &error);
	if (!builtin) {
		fprintf(stderr, "metabased: built with a faulty conf/schema.txt: %s\n", error.text);
		abort();
	}
}

struct schema *schema_builtin(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, parse_builtin);
	return schema_ref(builtin);
}
