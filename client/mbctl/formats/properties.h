/* Java's .properties files, as java.util.Properties reads them. */
#pragma once

#include "client/mbctl/formats/readers.h"
#include "client/mbctl/formats/setting.h"

/* Spring's #--- starts another document, in a file that has spring.config.activate. */
struct node *properties_read_settings(struct span text, struct remarks *remarks);

/* Writes ASCII, which is the same in both of the encodings that Java expects. */
const char *properties_write_settings(struct buffer *out,
				      const struct configuration *configuration);
