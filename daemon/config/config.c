/* Reads metabased.yaml, and combines it with the options and the defaults. */
#include "daemon/config/config.h"

#include "daemon/base/memory.h"
#include "daemon/config/access_rules.h"
#include "protocol/scalars.h"
#include "protocol/text.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/un.h>
#include <unistd.h>

enum {
	STANDARD_SAVE_DELAY_SECONDS = 60,
	SOCKET_MOST_BYTES = sizeof(((struct sockaddr_un *)0)->sun_path) - 1,
};

enum {
	KEY_DIR,
	KEY_SOCKET,
	KEY_SAVE_DELAY,
	KEY_LIMITS,
	KEY_ACCESS,
	KEY_SHARE_USER,
	KEY_SHARES,
	KEY_COUNT,
};

static const char *const top_keys[KEY_COUNT] = { "dir",	   "socket", "save_delay_seconds",
						 "limits", "access", "share_user",
						 "shares" };

static const char *const limit_names[] = {
#define X(name, standard, least, most, meaning) #name,
	LIMITS(X)
#undef X
};

static const struct {
	size_t offset;
	uint64_t least, most;
} limit_ranges[] = {
#define X(name, standard, least, most, meaning) { offsetof(struct limits, name), least, most },
	LIMITS(X)
#undef X
};

static bool read_number(struct shape_error *error, const struct node *node, const char *name,
			uint64_t least, uint64_t most, uint64_t *number)
{
	bool is_size = strstr(name, "bytes");

	if (!node)
		return true;

	const char *text = shape_text(node, name, error);

	if (!text)
		return false;

	struct span digits = { text, strspn(text, "0123456789") };
	struct span unit = text_trim(span_of(text + digits.size));
	uint64_t scale = is_size ? size_unit(unit) : unit.size == 0;

	if (digits.size == 0 || scale == 0)
		return shape_fail(error, node, "%s must be a whole number%s, not \"%.*s\"", name,
				  is_size ? " of bytes, KiB, MiB or GiB" : "",
				  QUOTE(span_of(text)));
	if (!text_to_number(digits, number) || __builtin_mul_overflow(*number, scale, number) ||
	    *number < least || *number > most)
		return shape_fail(error, node,
				  "%s must be from %" PRIu64 " to %" PRIu64 ", not %.*s", name,
				  least, most, QUOTE(span_of(text)));
	return true;
}

static bool read_limits(struct limits *limits, struct shape_error *error, const struct node *node)
{
	const struct names keys = { "limit", limit_names, COUNT_OF(limit_names), false };
	const struct node *values[COUNT_OF(limit_names)];
	bool has_log_bytes = false;

	if (!shape_map(node, "limits", keys, values, error))
		return false;
	limits->log_most_bytes = 0;
	for (size_t i = 0; i < keys.count; i++) {
		void *field = (char *)limits + limit_ranges[i].offset;

		if (!read_number(error, values[i], limit_names[i], limit_ranges[i].least,
				 limit_ranges[i].most, field))
			return false;
		has_log_bytes |= values[i] && field == &limits->log_bytes;
	}
	/* Whoever set log_bytes alone meant it as a bound. */
	if (limits->log_most_bytes == 0)
		limits->log_most_bytes =
			has_log_bytes ? limits->log_bytes : default_limits.log_most_bytes;
	if (limits->log_bytes > limits->log_most_bytes)
		limits->log_bytes = limits->log_most_bytes;
	return true;
}

static void replace(char **setting, struct span folder, const char *name)
{
	char *path = config_file_in(folder, name);

	free(*setting);
	*setting = path;
}

static bool read_file_name(struct shape_error *error, const struct node *node, const char *file,
			   char **setting)
{
	if (node)
		*setting = config_read_file_name(error, node, node->name, file);
	return !node || *setting;
}

/* Moving the system's data must not move the socket at which its clients look for it. */
static bool choose_paths(struct config *config, const struct options *options, struct error *error)
{
	bool private_file = options->config && strcmp(options->config, SYSTEM_CONFIG) != 0;

	if (options->dir)
		replace(&config->dir, span_of(""), options->dir);
	if (options->socket)
		replace(&config->socket, span_of(""), options->socket);
	if (!config->socket && config->dir && (options->dir || private_file))
		replace(&config->socket, span_of(config->dir), SOCKET_NAME);
	if (!config->socket)
		replace(&config->socket, span_of(""), SYSTEM_SOCKET);
	if (!config->dir)
		replace(&config->dir, span_of(""), SYSTEM_DIR);

	if (strlen(config->socket) <= SOCKET_MOST_BYTES)
		return true;
	return error_set(error, STATUS_INVALID_DATA,
			 "the socket's path has %zu bytes, and the system allows %d; choose a "
			 "shorter one with --socket or socket: %.*s",
			 strlen(config->socket), SOCKET_MOST_BYTES, QUOTE(span_of(config->socket)));
}

static const char *file_of(const struct options *options)
{
	return options->config ? options->config : SYSTEM_CONFIG;
}

static bool read_settings(struct config *config, const char *file, const struct node *const *values,
			  struct buffer *unknown, struct shape_error *error)
{
	return read_file_name(error, values[KEY_DIR], file, &config->dir) &&
	       read_file_name(error, values[KEY_SOCKET], file, &config->socket) &&
	       read_number(error, values[KEY_SAVE_DELAY], top_keys[KEY_SAVE_DELAY], 0, 86400,
			   &config->save_delay_seconds) &&
	       (!values[KEY_SHARE_USER] ||
		config_read_user(unknown, error, values[KEY_SHARE_USER], &config->share_user)) &&
	       read_limits(&config->limits, error, values[KEY_LIMITS]) &&
	       config_read_access(config->access, &config->limits, unknown, error,
				  values[KEY_ACCESS]) &&
	       config_read_shares(&config->shares, &config->limits, file, values[KEY_SHARES],
				  error);
}

static bool refuse_file(const char *file, const struct shape_error *mistake, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	shape_error_print(mistake, file, &text);
	return error_set(error, STATUS_INVALID_DATA, "%s", buffer_string(&text));
}

static bool read_config(struct config *config, const struct options *options, struct span bytes,
			struct buffer *unknown, struct obstack *memory, struct error *error)
{
	const struct names keys = { "key", top_keys, KEY_COUNT, false };
	const struct node *values[KEY_COUNT];
	const char *file = file_of(options);
	struct shape_error mistake;
	const struct node *root = shape_read(bytes, memory, &mistake);

	if (!root || !shape_map(root, "the configuration", keys, values, &mistake) ||
	    !read_settings(config, file, values, unknown, &mistake))
		return refuse_file(file, &mistake, error);
	if (!values[KEY_SHARE_USER] && !options->file)
		config_find_user("metabase-share", &config->share_user);
	if (choose_paths(config, options, error))
		return true;

	const struct node *origin = options->dir ? NULL : values[KEY_DIR];

	if (values[KEY_SOCKET])
		origin = values[KEY_SOCKET];
	if (!origin || options->socket)
		return false;
	return error_prefix(error, "%s:%u:%u: ", file, origin->position.line,
			    origin->position.column);
}

static bool parse(struct config *config, const struct options *options, struct span bytes,
		  struct buffer *unknown, struct error *error)
{
	struct obstack memory;

	*config = (struct config){
		.save_delay_seconds = STANDARD_SAVE_DELAY_SECONDS,
		.share_user = NO_USER,
		.limits = default_limits,
		.access = access_new(),
	};
	obstack_specify_allocation(&memory, 0, 0, memory_new, free);

	bool is_read = read_config(config, options, bytes, unknown, &memory, error);

	obstack_free(&memory, NULL);
	if (!is_read)
		config_deinit(config);
	return is_read;
}

bool config_parse(struct config *config, const struct options *options, struct span bytes,
		  struct error *error)
{
	return parse(config, options, bytes, NULL, error);
}

static bool has_file(const struct options *options)
{
	if (options->config)
		return true;
	return !options->dir && !options->file &&
	       (access(SYSTEM_CONFIG, F_OK) == 0 || errno != ENOENT);
}

static bool load(struct config *config, const struct options *options, struct buffer *unknown,
		 struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	*config = (struct config){ 0 };
	if (has_file(options) && !config_file_read(file_of(options), &bytes, error))
		return false;
	if (!parse(config, options, buffer_span(&bytes), unknown, error))
		return false;
	for (size_t i = 0; i < config->shares.count; i++)
		declared_keys_read(&config->shares.items[i].keys,
				   buffer_span(&config->shares.items[i].key_files));
	return true;
}

bool config_load(struct config *config, const struct options *options, struct error *error)
{
	return load(config, options, NULL, error);
}

bool config_load_at_start(struct config *config, const struct options *options, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer unknown = { 0 };

	if (!load(config, options, &unknown, error))
		return false;
	if (unknown.size > 0)
		error_format(
			&config->unknown_names, STATUS_INVALID_DATA,
			"some names in %s grant nothing until they are corrected or exist, and "
			"`mbctl reload` is run: %s",
			file_of(options), unknown.data);
	return true;
}

void config_deinit(struct config *config)
{
	free(config->dir);
	free(config->socket);
	declared_shares_deinit(&config->shares);
	if (config->access)
		access_unref(config->access);
	*config = (struct config){ 0 };
}
