/* Reads the options and the configuration file, and checks what they say. */
#include "client/mbshare/settings.h"

#include "client/common/files.h"
#include "protocol/charset.h"
#include "protocol/share.h"
#include "protocol/yaml/shape.h"

#include <curl/curl.h>
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define DEFAULT_FILE "/etc/metabase/mbshare.yaml"
#define HOST_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789._-"

enum {
	EXIT_USAGE = 2,
	FILE_MOST_BYTES = 65536,
	VALUE_MOST_BYTES = 4096,
	PASSWORD_MOST_BYTES = 1024,
	HOST_MOST_BYTES = 63,
	PREFIX_MOST_BYTES = 255,
	MOST_ENDPOINTS = 16,
};

enum key {
	KEY_SOCKET,
	KEY_ETCD,
	KEY_HOST,
	KEY_PREFIX,
	KEY_CA,
	KEY_CERT,
	KEY_KEY,
	KEY_USER,
	KEY_PASSWORD_FILE,
	KEY_CHECK_SECONDS,
	KEY_EXPIRE_SECONDS,
	KEY_SNAPSHOT_ENTRIES,
	KEY_TIMEOUT_MS,
	KEY_COUNT,
	OPTION_CONFIG,
	OPTION_HELP,
	OPTION_VERSION,
};

static const char *const key_names[KEY_COUNT] = {
	"socket",
	"etcd",
	"host",
	"prefix",
	"ca",
	"cert",
	"key",
	"user",
	"password_file",
	"check_seconds",
	"expire_seconds",
	"snapshot_entries",
	"timeout_ms",
};

static const struct option options[] = {
	{ "config", required_argument, NULL, OPTION_CONFIG },
	{ "socket", required_argument, NULL, KEY_SOCKET },
	{ "etcd", required_argument, NULL, KEY_ETCD },
	{ "host", required_argument, NULL, KEY_HOST },
	{ "prefix", required_argument, NULL, KEY_PREFIX },
	{ "ca", required_argument, NULL, KEY_CA },
	{ "cert", required_argument, NULL, KEY_CERT },
	{ "key", required_argument, NULL, KEY_KEY },
	{ "user", required_argument, NULL, KEY_USER },
	{ "password-file", required_argument, NULL, KEY_PASSWORD_FILE },
	{ "help", no_argument, NULL, OPTION_HELP },
	{ "version", no_argument, NULL, OPTION_VERSION },
	{ 0 },
};

static const char help[] =
	"Usage: mbshare [OPTION]...\n"
	"Keeps this host's shares in step with other hosts, through etcd.\n"
	"\n"
	"  --config FILE         the settings (default: " DEFAULT_FILE ",\n"
	"                        unless --etcd is given); options override it\n"
	"  --socket PATH         the daemon's socket\n"
	"  --etcd URLS           etcd's members: https://etcd1:2379,https://etcd2:2379\n"
	"  --host NAME           this host's name in the shares (default: the machine's)\n"
	"  --prefix KEY          where the shares are in etcd (default: /metabase)\n"
	"  --ca FILE             the authority that signed etcd's certificate\n"
	"  --cert FILE           a client certificate\n"
	"  --key FILE            its private key\n"
	"  --user NAME           an etcd user to log in as\n"
	"  --password-file FILE  that user's password\n"
	"  --help, --version\n"
	"\n"
	"See mbshare(8).\n";

/* A setting as it was written. */
struct given {
	const char *text;  /* or NULL */
	const char *place; /* "--ca" or "mbshare.yaml:3:5: ca" */
	const char *file;  /* NULL for an option */
};

static void *allocate_chunk(size_t size)
{
	return buffer_reallocate(NULL, size);
}

static const char *keep(struct settings *settings, const char *format, ...) PRINTF_LIKE(2, 3);
static const char *keep(struct settings *settings, const char *format, ...)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	va_list arguments;

	va_start(arguments, format);
	buffer_vprintf(&text, format, arguments);
	va_end(arguments);

	char *kept = obstack_alloc(&settings->memory, (int)text.size + 1);

	return memcpy(kept, buffer_string(&text), text.size + 1);
}

static _Noreturn void quit(int status, const char *format, ...) PRINTF_LIKE(2, 3);
static _Noreturn void quit(int status, const char *format, ...)
{
	struct buffer text = { 0 }, line = { 0 };
	va_list arguments;

	va_start(arguments, format);
	buffer_vprintf(&text, format, arguments);
	va_end(arguments);
	text_append_printable(&line, buffer_span(&text));
	fprintf(stderr, "mbshare: %s\n%s", buffer_string(&line),
		status == EXIT_USAGE ? "Try 'mbshare --help'.\n" : "");
	_Exit(status);
}

/* A bad value is wrong usage if an option gave it. */
#define refuse(given, format, ...) \
	quit((given)->file ? EXIT_FAILURE : EXIT_USAGE, "%s " format, (given)->place, ##__VA_ARGS__)

static _Noreturn void print_and_quit(const char *text)
{
	if (fputs(text, stdout) < 0 || fflush(stdout) != 0)
		quit(EXIT_FAILURE, "cannot write: %s", strerror(errno));
	_Exit(EXIT_SUCCESS);
}

/* Returns the configuration file, if one is named. */
static const char *read_options(struct settings *settings, int count, char **arguments,
				struct given *given)
{
	const char *file = NULL;
	int key, index;

	while ((key = getopt_long(count, arguments, ":", options, &index)) != -1) {
		const char *word = arguments[optind - 1];

		if (key == ':')
			quit(EXIT_USAGE, "%s needs a value", word);
		if (key == '?' && optopt > OPTION_VERSION)
			quit(EXIT_USAGE, "unknown option -%c", optopt);
		if (key == '?')
			quit(EXIT_USAGE, "unknown option %.*s", (int)strcspn(word, "="), word);
		if (key == OPTION_HELP || key == OPTION_VERSION)
			print_and_quit(key == OPTION_HELP ? help
							  : "mbshare " METABASE_VERSION "\n");
		if (key == OPTION_CONFIG ? file : given[key].text)
			quit(EXIT_USAGE, "--%s is given twice", options[index].name);
		if (key == OPTION_CONFIG)
			file = optarg;
		else
			given[key] =
				(struct given){ optarg, keep(settings, "--%s", options[index].name),
						NULL };
	}
	if (optind < count)
		quit(EXIT_USAGE, "unexpected argument \"%s\"", arguments[optind]);
	return file;
}

static void read_bytes(const char *file, size_t most_bytes, struct buffer *bytes)
{
	int fd = open(file, O_RDONLY | O_CLOEXEC);

	if (fd < 0 || !file_read(fd, most_bytes, bytes)) {
		if (errno == EFBIG)
			quit(EXIT_FAILURE, "%s is larger than the limit of %zu bytes", file,
			     most_bytes);
		quit(EXIT_FAILURE, "cannot read %s: %s", file, strerror(errno));
	}
	close(fd);
}

static _Noreturn void refuse_file(const char *file, const struct shape_error *error)
{
	struct buffer text = { 0 };

	shape_error_print(error, file, &text);
	quit(EXIT_FAILURE, "%s", buffer_string(&text));
}

/* A list of URLs becomes what --etcd takes. */
static struct given read_value(struct settings *settings, const char *file, enum key key,
			       const struct node *node)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct given given = {
		.place = keep(settings, "%s:%u:%u: %s", file, node->position.line,
			      node->position.column, key_names[key]),
		.file = file,
	};
	struct shape_error error;

	if (key != KEY_ETCD && node->kind == NODE_LIST &&
	    !shape_expect(node, NODE_SCALAR, key_names[key], &error))
		refuse_file(file, &error);
	for (const struct node *item = NULL; (item = shape_item(node, item));) {
		if (item != node && item->kind != NODE_SCALAR)
			refuse(&given, "must be a list of URLs");
		if (!shape_text(item, key_names[key], &error))
			refuse_file(file, &error);
		buffer_printf(&text, "%s%s", text.size ? "," : "", item->text);
	}
	given.text = keep(settings, "%s", buffer_string(&text));
	return given;
}

static void read_file(struct settings *settings, const char *file, struct given *given)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	const struct names keys = { "setting", key_names, KEY_COUNT, false };
	const struct node *values[KEY_COUNT];
	struct shape_error error;

	read_bytes(file, FILE_MOST_BYTES, &bytes);

	const struct node *root = shape_read(buffer_span(&bytes), &settings->memory, &error);

	if (root && root->kind == NODE_SCALAR)
		quit(EXIT_FAILURE,
		     "%s:%u:%u: expected \"name: value\", with a space after the colon", file,
		     root->position.line, root->position.column);
	if (!root || !shape_map(root, "the file", keys, values, &error))
		refuse_file(file, &error);
	for (enum key key = 0; key < KEY_COUNT; key++)
		if (values[key] && !given[key].text)
			given[key] = read_value(settings, file, key, values[key]);
}

static void check_text(const struct given *given)
{
	const char *fault = shape_line_fault(span_of(given->text), true);

	if (fault)
		refuse(given, "%s", fault);
	if (strlen(given->text) > VALUE_MOST_BYTES)
		refuse(given, "is longer than the limit of %d bytes", VALUE_MOST_BYTES);
}

/* A relative name is taken from `folder`, or else from the folder of the file that it is in. */
static const char *path_of(struct settings *settings, const struct given *given, const char *folder)
{
	if (!given->text || given->text[0] == '/')
		return given->text;
	if (folder && folder[0])
		return keep(settings, "%s/%s", folder, given->text);

	const char *slash = given->file ? strrchr(given->file, '/') : NULL;

	return slash ? keep(settings, "%.*s/%s", (int)(slash - given->file), given->file,
			    given->text)
		     : given->text;
}

static const char *credential_file(struct settings *settings, const struct given *given)
{
	const char *file = path_of(settings, given, getenv("CREDENTIALS_DIRECTORY"));

	if (file && access(file, R_OK) != 0)
		quit(EXIT_FAILURE, "%s names %s, which cannot be read: %s", given->place, file,
		     strerror(errno));
	return file;
}

static const char *endpoint_from(struct settings *settings, const struct given *given,
				 struct span text)
{
	while (text.size > 0 && text.data[text.size - 1] == '/')
		text.size--;

	const char *url = keep(settings, "%.*s", (int)text.size, text.data);
	const char *rest = strstr(url, "://");
	struct span scheme = { url, rest ? (size_t)(rest - url) : 0 };

	/* Before any message can repeat it. */
	if (strchr(given->text, '@'))
		refuse(given,
		       "has a user or password in a URL; use the settings user and password_file");
	if (!rest || !(text_is(scheme, "http") || text_is(scheme, "https")))
		refuse(given, "has \"%s\", which does not start with https:// or http://", url);

	CURLU *parsed = curl_url();
	CURLUcode code = curl_url_set(parsed, CURLUPART_URL, url, 0);

	curl_url_cleanup(parsed);
	if (code != CURLUE_OK || strpbrk(rest + strlen("://"), "/?#"))
		refuse(given, "has \"%s\"; expected a host and a port, as in https://etcd1:2379",
		       url);
	return url;
}

static void read_endpoints(struct settings *settings, const struct given *given)
{
	const char **urls = obstack_alloc(&settings->memory, MOST_ENDPOINTS * sizeof(*urls));
	size_t count = 0;

	for (const char *next = given->text; *next;) {
		size_t size = strcspn(next, ",");

		if (count == MOST_ENDPOINTS)
			refuse(given, "has more than the limit of %d URLs", MOST_ENDPOINTS);
		urls[count++] =
			endpoint_from(settings, given, text_trim((struct span){ next, size }));
		next += size + (next[size] == ',');
	}
	settings->etcd.endpoints = urls;
	settings->etcd.endpoint_count = count;
}

static const char *cleartext_endpoint(const struct etcd_settings *etcd)
{
	for (size_t i = 0; i < etcd->endpoint_count; i++)
		if (strncasecmp(etcd->endpoints[i], "http:", strlen("http:")) == 0)
			return etcd->endpoints[i];
	return NULL;
}

static const char *read_password(struct settings *settings, const char *file)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true };
	CLEANUP(decoded_deinit) struct decoded decoded;

	read_bytes(file, PASSWORD_MOST_BYTES, &bytes);
	if (!charset_decode(buffer_span(&bytes), NULL, &decoded))
		quit(EXIT_FAILURE, "%s: %s", file, decoded.failure);
	buffer_append(&settings->password, decoded.text.data, decoded.text.size);

	struct span text = span_of(buffer_string(&settings->password));
	size_t size = strcspn(text.data, "\r\n");

	if (size + strspn(text.data + size, " \t\r\n") < text.size)
		quit(EXIT_FAILURE, "%s has several lines; it must hold the password alone", file);
	if (size == 0)
		quit(EXIT_FAILURE, "%s is empty; it must hold the password", file);
	if (text_trim((struct span){ text.data, size }).size < size)
		fputs("mbshare: warning: the password starts or ends with a space, which counts as "
		      "part of it\n",
		      stderr);
	buffer_truncate(&settings->password, size);
	return buffer_string(&settings->password);
}

static void require_together(const struct given *given, enum key one, enum key other)
{
	if (given[one].text && !given[other].text)
		refuse(&given[one], "needs %s too", key_names[other]);
	if (given[other].text && !given[one].text)
		refuse(&given[other], "needs %s too", key_names[one]);
}

static void read_credentials(struct settings *settings, const struct given *given)
{
	struct etcd_settings *etcd = &settings->etcd;
	const char *cleartext = cleartext_endpoint(etcd);

	for (enum key key = KEY_CA; key <= KEY_KEY; key++)
		if (cleartext && given[key].text)
			refuse(&given[key], "is for TLS, which %s does not use; write https://",
			       cleartext);
	require_together(given, KEY_CERT, KEY_KEY);
	require_together(given, KEY_USER, KEY_PASSWORD_FILE);
	etcd->ca_file = credential_file(settings, &given[KEY_CA]);
	etcd->certificate_file = credential_file(settings, &given[KEY_CERT]);
	etcd->key_file = credential_file(settings, &given[KEY_KEY]);
	etcd->user = given[KEY_USER].text;
	if (!etcd->user)
		return;
	etcd->password =
		read_password(settings, credential_file(settings, &given[KEY_PASSWORD_FILE]));
	if (cleartext)
		fprintf(stderr,
			"mbshare: warning: the password goes to %s in the clear; use https://\n",
			cleartext);
}

static const char *host_from(struct settings *settings, const struct given *given)
{
	char machine[256] = "";

	if (!given->text)
		gethostname(machine, sizeof(machine) - 1);

	const char *host = given->text ? given->text : keep(settings, "%s", machine);
	size_t size = strlen(host);

	if (size > 0 && size <= HOST_MOST_BYTES && strspn(host, HOST_CHARACTERS) == size)
		return host;
	if (given->text)
		refuse(given, "must be 1 to %d letters, digits, dots, hyphens and underscores",
		       HOST_MOST_BYTES);
	quit(EXIT_FAILURE, "the machine's name \"%s\" cannot name a host; give one with --host",
	     host);
}

static const char *prefix_from(struct settings *settings, const struct given *given)
{
	const char *text = given->text ? given->text : "/metabase";
	size_t size = strlen(text);

	while (size > 0 && text[size - 1] == '/')
		size--;
	if (size > PREFIX_MOST_BYTES)
		refuse(given, "is longer than the limit of %d bytes", PREFIX_MOST_BYTES);
	return keep(settings, "%.*s", (int)size, text);
}

static uint64_t number_from(const struct given *given, uint64_t usual, unsigned least,
			    unsigned most)
{
	uint64_t number = usual;

	if (given->text &&
	    (!text_to_number(span_of(given->text), &number) || number < least || number > most))
		refuse(given, "must be a whole number from %u to %u", least, most);
	return number;
}

void settings_load(struct settings *settings, int count, char **arguments)
{
	struct given given[KEY_COUNT] = { 0 };

	*settings = (struct settings){ .password.secret = true };
	obstack_specify_allocation(&settings->memory, 0, 0, allocate_chunk, free);

	const char *file = read_options(settings, count, arguments, given);

	if (!file && !given[KEY_ETCD].text && (access(DEFAULT_FILE, F_OK) == 0 || errno != ENOENT))
		file = DEFAULT_FILE;
	if (file)
		read_file(settings, file, given);
	if (!given[KEY_ETCD].text)
		quit(file ? EXIT_FAILURE : EXIT_USAGE,
		     "no etcd is named: give --etcd, or set etcd in %s",
		     file ? file : DEFAULT_FILE);
	for (enum key key = 0; key < KEY_COUNT; key++)
		if (given[key].text)
			check_text(&given[key]);
	settings->socket = path_of(settings, &given[KEY_SOCKET], NULL);
	settings->host = host_from(settings, &given[KEY_HOST]);
	settings->prefix = prefix_from(settings, &given[KEY_PREFIX]);
	settings->check_seconds = number_from(&given[KEY_CHECK_SECONDS], 10, 1, 3600);
	settings->expire_seconds =
		number_from(&given[KEY_EXPIRE_SECONDS], SHARE_USUAL_EXPIRE_SECONDS, 3,
			    SHARE_USUAL_EXPIRE_SECONDS);
	settings->snapshot_entries = number_from(&given[KEY_SNAPSHOT_ENTRIES], 1000, 1, 1000000);
	settings->timeout_ms = number_from(&given[KEY_TIMEOUT_MS], 5000, 100, 8000);
	read_endpoints(settings, &given[KEY_ETCD]);
	read_credentials(settings, given);
}

void settings_deinit(struct settings *settings)
{
	buffer_deinit(&settings->password);
	obstack_free(&settings->memory, NULL);
}
