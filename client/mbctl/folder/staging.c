/*
 * A folder means what `schema apply` and `load` make of its files, parents first. What a file
 * turns into depends on those before it, so they are really run, in a daemon that starts with no
 * values. The same operations, all in one list, then make another daemon equal to the folder.
 */
#include "client/mbctl/folder/staging.h"

#include "client/common/files.h"
#include "client/mbctl/document.h"
#include "client/mbctl/format.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/process.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/loading.h"
#include "client/mbctl/settings/references.h"
#include "client/mbctl/settings/schema_file.h"

struct staging {
	const struct invocation *invocation;
	const struct folder_key *top;
	mb_client *neighbour;		/* the daemon that is to be changed, or NULL */
	struct buffer *references;	/* of struct written_reference */
	struct plan *copy;		/* or NULL */
	struct definitions definitions; /* of the top key's scope, as they are now */
};

static void fetch_definitions(struct staging *staging)
{
	definitions_deinit(&staging->definitions);
	staging->definitions = definitions_fetch(staging->top->path);
}

/* Empties the plan. `failures` is how many there were before it was made. */
static bool commit(struct staging *staging, struct plan *plan, size_t failures)
{
	unsigned flags = option_flags(staging->invocation) & MB_FORCE;
	OWNED mb_outcome *outcome =
		plan_send(plan, staging->invocation,
			  count_failures() > failures ? flags | MB_DRY_RUN : flags);

	plan_deinit(plan);
	if (!outcome || count_failures() > failures)
		return false;
	if (mb_reply_size(outcome->definitions) > 0)
		fetch_definitions(staging);
	return true;
}

static bool stage_schema(struct staging *staging)
{
	const struct folder_key *top = staging->top;
	size_t failures = count_failures();
	struct text_file file = text_file_of(top->files[SCHEMA_FILE], staging->invocation);
	struct plan plan = { .copy = staging->copy };

	file.most_mib = SETTINGS_MOST_MIB;
	schema_file_plan(&plan, schema_file_read(file), top->path);
	plan.origin.place = (struct place){ .file = file.name };
	plan_add(&plan, "PRUNE", top->path, "DEFINITIONS");
	return commit(staging, &plan, failures);
}

/* sops takes the format from the file's name, and so cannot do without. */
static const char *decrypt_command(const char *command, const char *file)
{
	const char *word = shell_word(*file == '-' ? scratch_printf("./%s", file) : file);
	const char *program = scratch_copy((struct span){ command, strcspn(command, " ") });

	if (!strstr(command, "{}") && strcmp(basename(program), "sops") == 0)
		return scratch_printf("%s %s", command, word);
	return replace_all(command, "{}", word);
}

/* NULL after a failure. */
static const char *decrypt(const struct invocation *invocation, struct text_file file)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true };
	struct buffer text = { .secret = true };
	struct place place = { .file = file.name };
	int status = run_filter(decrypt_command(option_text(invocation, OPTION_DECRYPT), file.name),
				file.name, (size_t)file.most_mib << 20, &bytes);

	if (status != 0) {
		add_failure_at(place, "the command of --decrypt exited with status %d", status);
		return NULL;
	}
	decode_text(file, buffer_span(&bytes), &text);
	return scratch_take(&text);
}

static bool read_source(const struct staging *staging, const char *name, bool is_secret,
			struct source *source)
{
	struct text_file file = text_file_of(name, staging->invocation);
	struct buffer plain = { 0 };

	file.most_mib = SETTINGS_MOST_MIB;
	if (!is_secret) {
		read_text(file, &plain);
		return source_from_yaml(source, name, scratch_take(&plain), false);
	}

	const char *text = decrypt(staging->invocation, file);

	return text && source_from_yaml(source, name, text, true) &&
	       (!source->is_empty || add_failure_at((struct place){ .file = name },
						    "the command of --decrypt printed no values"));
}

/* {password:hunter2} is one name, and names are no secrets. */
static bool has_no_blank_new_name(const struct load *load)
{
	const struct assignments *all = &load->assignments;

	for (const struct assignment *each = all->items; each < all->items + all->count; each++)
		if (!each->definition.reply && each->value->kind == NODE_NULL)
			return add_failure_at(
				source_place(&load->source, each->value),
				"this is a new name with no value; a colon needs a space after it");
	return true;
}

static void note_references(const struct staging *staging, const struct load *load)
{
	const struct assignments *all = &load->assignments;

	for (const struct assignment *each = all->items; each < all->items + all->count; each++) {
		if (!node_has_reference(each->value))
			continue;

		struct written_reference written = { load->path,
						     scratch_copy(span_of(each->definition.name)),
						     source_place(&load->source, each->value) };

		buffer_append(staging->references, &written, sizeof(written));
	}
}

static bool stage_file(struct staging *staging, const struct folder_key *key, enum key_file kind)
{
	const struct folder_key *top = staging->top;
	const char *scope = staging->definitions.scope;
	size_t failures = count_failures();
	struct load load = { .invocation = staging->invocation,
			     .path = key->path,
			     .definitions = staging->definitions,
			     .prunes = kind == VALUES_FILE,
			     .is_secret = kind == SECRETS_FILE,
			     .keeps_names = top->files[SCHEMA_FILE],
			     .neighbour = staging->neighbour,
			     .plan.copy = staging->copy };

	/* The values that decided a guessed type may be those that the folder does not have. */
	load.keeps_types = load.keeps_names || (scope && !key_below(top->path, scope) &&
						!option_given(load.invocation, OPTION_DEFINE));
	load.names_file = top->files[load.keeps_names ? SCHEMA_FILE : VALUES_FILE];
	/* A base that has no values yet is the scope all the same. */
	if (!scope && key != top)
		load.definitions.scope = top->path;
	if (!read_source(staging, key->files[kind], load.is_secret, &load.source))
		return false;
	load_name_values(&load);
	if (load.is_secret && !has_no_blank_new_name(&load))
		return false;
	note_references(staging, &load);
	load_plan(&load);
	return commit(staging, &load.plan, failures);
}

static bool stage_key(struct staging *staging, const struct folder_key *key)
{
	struct plan plan = { .origin.place.file = key->folder, .copy = staging->copy };

	if (key->files[SCHEMA_FILE] && !key->is_top)
		add_failure_at((struct place){ .file = key->files[SCHEMA_FILE] },
			       "%s has files too, and scopes do not nest", staging->top->folder);
	if (!key->files[VALUES_FILE])
		plan_add(&plan, "MAKEKEY", key->path);
	if (!(key->files[VALUES_FILE] ? stage_file(staging, key, VALUES_FILE)
				      : commit(staging, &plan, count_failures())))
		return false;
	return !key->files[SECRETS_FILE] || !option_given(staging->invocation, OPTION_DECRYPT) ||
	       stage_file(staging, key, SECRETS_FILE);
}

static void plan_pruning(struct plan *plan, const struct folder_key *key,
			 const struct folder_key *end)
{
	for (; key < end; key++) {
		plan->origin = (struct origin){ .place.file = key->folder };
		if (key->begins_whole || !key->is_whole)
			plan_add(plan, "PRUNE", key->path, key->is_whole ? "SETTINGS" : "VALUES");
	}
}

static void stage_top(struct staging *staging, const struct node *schema,
		      const struct folder_key *end)
{
	const struct folder_key *top = staging->top;
	struct plan plan = { 0 };

	if (schema) {
		schema_file_plan(&plan, schema, NULL);
		if (!commit(staging, &plan, count_failures()))
			return;
	}
	fetch_definitions(staging);
	if (top->files[SCHEMA_FILE] && !stage_schema(staging))
		return;
	/* Without the definitions, every name in the other files would be a mistake too. */
	if (!stage_key(staging, top) && !top->files[SCHEMA_FILE])
		return;
	for (const struct folder_key *key = top + 1; key < end; key++)
		stage_key(staging, key);
	/* What is no scope may have other people's scopes below it. */
	if (staging->copy && staging->definitions.scope)
		plan_pruning(staging->copy, top, end);
}

static void mention_secrets(const struct folder *folder, bool needs_secrets)
{
	for (const struct folder_key *key = folder->keys; key < folder->keys + folder->count;
	     key++) {
		const char *file = key->files[SECRETS_FILE];

		if (file && needs_secrets)
			add_failure_at(
				(struct place){ .file = file },
				"it takes --decrypt to read this, such as --decrypt 'sops -d'");
		else if (file)
			notice("%s is left out, since --decrypt is not given", file);
	}
}

/* A top key, and whether its turn has come. */
struct turn {
	const struct folder_key *top, *end;
	struct destination destination;
	bool has_begun;
};

static void take_turn(struct staging staging, struct turn *turns, struct turn *turn);

/* A new name gets its type from its source, so the scopes that a file names go before it. */
static void stage_sources(const struct staging *staging, struct turn *turns, const char *file)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	if (!file || !file_load(file, (size_t)SETTINGS_MOST_MIB << 20, &text))
		return;
	buffer_string(&text);
	for (char *rest = text.data; rest && (rest = strstr(rest, "${/"));) {
		rest += strlen("${");

		const char *path = key_normalize(strsep(&rest, ":"));

		for (struct turn *turn = turns; turn->top; turn++)
			if (!turn->has_begun && key_below(turn->top->path, path))
				take_turn(*staging, turns, turn);
	}
}

static void take_turn(struct staging staging, struct turn *turns, struct turn *turn)
{
	turn->has_begun = true;
	for (const struct folder_key *key = turn->top; key < turn->end; key++)
		if (turns[1].top && !turn->top->files[SCHEMA_FILE])
			stage_sources(&staging, turns, key->files[VALUES_FILE]);
	staging.top = turn->top;
	staging.copy = turn->destination.plan;
	stage_top(&staging, turn->destination.schema, turn->end);
	definitions_deinit(&staging.definitions);
}

struct written_references folder_stage(const struct folder *folder,
				       const struct invocation *invocation,
				       const struct destination *destinations, bool needs_secrets)
{
	struct turn *turns = scratch_allocate((folder->count + 1) * sizeof(*turns)), *turn = turns;
	struct buffer references = { 0 };
	struct staging staging = { invocation, .references = &references };

	if (!option_given(invocation, OPTION_DECRYPT))
		mention_secrets(folder, needs_secrets);
	session_open_file(NULL);
	if (destinations && mb_connect(session_socket(), &staging.neighbour) != MB_OK)
		fail_status(MB_NO_DAEMON, mb_error(NULL));
	for (const struct folder_key *top = folder->keys; top < folder->keys + folder->count;
	     top = turn++->end)
		*turn = (struct turn){ top, folder_end_of(folder, top),
				       .destination = destinations ? *destinations++
								   : (struct destination){ 0 } };
	for (turn = turns; turn->top; turn++)
		if (!turn->has_begun)
			take_turn(staging, turns, turn);
	mb_disconnect(staging.neighbour);
	exit_if_failed();

	size_t count = references.size / sizeof(struct written_reference);

	return (struct written_references){ (const void *)scratch_take(&references), count };
}
