/* Names the variables, and refuses those with which a setting could choose what code runs. */
#include "client/mbctl/programs/environment.h"

#include "client/mbctl/formats/env.h"
#include "client/mbctl/scratch.h"

#include <fnmatch.h>
#include <unistd.h>

enum {
	VARIABLE_MOST_BYTES = 128 * 1024 /* the kernel's limit, with the name and the NUL */
};

/* What the loader, libc, shells and interpreters obey, and what says who and where a process is. */
static const char *const reserved[] = {
	"PATH",
	"LD_*",
	"DYLD_*",
	"GLIBC_TUNABLES",
	"GCONV_PATH",
	"LOCPATH",
	"NLSPATH",
	"MALLOC_*",
	"HOSTALIASES",
	"RES_OPTIONS",
	"HOME",
	"SHELL",
	"IFS",
	"BASH_ENV",
	"BASH_FUNC_*",
	"BASHOPTS",
	"SHELLOPTS",
	"CDPATH",
	"PS4",
	"PROMPT_COMMAND",
	"ZDOTDIR",
	"PYTHONPATH",
	"PYTHONHOME",
	"PYTHONSTARTUP",
	"PYTHONUSERBASE",
	"PYTHONWARNINGS",
	"PYTHONBREAKPOINT",
	"PERL5*",
	"PERLLIB",
	"RUBYOPT",
	"RUBYLIB",
	"GEM_PATH",
	"GEM_HOME",
	"NODE_OPTIONS",
	"NODE_PATH",
	"CLASSPATH",
	"JAVA_TOOL_OPTIONS",
	"_JAVA_OPTIONS",
	"JDK_JAVA_OPTIONS",
	"LUA_INIT*",
	"LUA_*PATH",
	"PHPRC",
	"PHP_INI_SCAN_DIR",
	"DOTNET_STARTUP_HOOKS",
	"OPENSSL_CONF",
	"OPENSSL_MODULES",
	"OPENSSL_ENGINES",
	"LISTEN_FDS",
	"LISTEN_PID",
	"NOTIFY_SOCKET",
	"METABASE_SOCKET",
};

static bool is_reserved(const char *variable)
{
	for (size_t i = 0; i < COUNT_OF(reserved); i++)
		if (fnmatch(reserved[i], variable, 0) == 0)
			return true;
	return false;
}

bool environment_prefix_is_valid(const char *prefix)
{
	static const char allowed[] =
		"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz_0123456789";

	return !prefix[strspn(prefix, allowed)] && !(*prefix >= '0' && *prefix <= '9');
}

bool environment_make(const struct view *view, const char *prefix, struct buffer *variables)
{
	const struct configuration *configuration = &view->configuration;
	const char *obstacle = env_obstacle(configuration);

	if (obstacle)
		return add_failure(EXIT_INVALID, "%s", obstacle);
	for (size_t i = 0; i < configuration->count; i++) {
		const struct setting *setting = &configuration->settings[i];
		const char *name = scratch_printf("%s%s", prefix, env_name(setting));
		size_t start = variables->size;

		if (is_reserved(name))
			return add_failure(EXIT_INVALID,
					   "%s would replace %s, which decides how programs run; "
					   "--prefix puts something before each name",
					   setting->name, name);
		buffer_printf(variables, "%s=%s", name, env_text(setting));
		buffer_append_char(variables, '\0');
		if (variables->size - start > VARIABLE_MOST_BYTES)
			return add_failure(
				EXIT_INVALID,
				"%s is too long for a variable, which has at most %d bytes",
				setting->name, VARIABLE_MOST_BYTES);
	}
	if (variables->size > (size_t)sysconf(_SC_ARG_MAX) / 2)
		return add_failure(EXIT_INVALID,
				   "the settings are too large for an environment, which has room "
				   "for %ld bytes of them",
				   sysconf(_SC_ARG_MAX) / 2);
	return true;
}

static bool is_among(const char *variable, char *const *others, size_t count)
{
	size_t size = strcspn(variable, "=") + 1;

	for (size_t i = 0; i < count; i++)
		if (strncmp(variable, others[i], size) == 0)
			return true;
	return false;
}

char **environment_with(const struct buffer *variables)
{
	size_t inherited = 0, own = 0, count = 0;

	while (environ[inherited])
		inherited++;
	for (size_t i = 0; i < variables->size; i++)
		own += !variables->data[i];

	char **all = scratch_allocate((inherited + own + 1) * sizeof(*all));

	for (size_t at = 0; at < variables->size; at += strlen(variables->data + at) + 1)
		all[count++] = variables->data + at;
	for (size_t i = 0; i < inherited; i++)
		if (!is_among(environ[i], all, own))
			all[count++] = environ[i];
	return all;
}
