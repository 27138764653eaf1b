/* Has the assembler take in the page's files. A new file needs a row here. */
#include "client/mbweb/page.h"

#include "protocol/buffer.h"

#define SCRIPT "text/javascript"

/* clang-format off */
#define FILES(X) \
	X(index,    "index.html",        "text/html") \
	X(icon,     "icon.svg",          "image/svg+xml") \
	X(base,     "base.css",          "text/css") \
	X(frame,    "frame.css",         "text/css") \
	X(views,    "views.css",         "text/css") \
	X(api,      "api.js",            SCRIPT) \
	X(changes,  "changes.js",        SCRIPT) \
	X(controls, "controls.js",       SCRIPT) \
	X(dialogs,  "dialogs.js",        SCRIPT) \
	X(dom,      "dom.js",            SCRIPT) \
	X(editor,   "editor.js",         SCRIPT) \
	X(edits,    "edits.js",          SCRIPT) \
	X(format,   "format.js",         SCRIPT) \
	X(hosts,    "hosts.js",          SCRIPT) \
	X(icons,    "icons.js",          SCRIPT) \
	X(main,     "main.js",           SCRIPT) \
	X(paths,    "paths.js",          SCRIPT) \
	X(session,  "session.js",        SCRIPT) \
	X(settings, "settings.js",       SCRIPT) \
	X(tree,     "tree.js",           SCRIPT) \
	X(undo,     "undo.js",           SCRIPT) \
	X(widgets,  "widgets.js",        SCRIPT) \
	X(compare,  "views/compare.js",  SCRIPT) \
	X(consumers, "views/consumers.js", SCRIPT) \
	X(drafts,   "views/drafts.js",   SCRIPT) \
	X(key,      "views/key.js",      SCRIPT) \
	X(review,   "views/review.js",   SCRIPT) \
	X(rollouts, "views/rollouts.js", SCRIPT) \
	X(search,   "views/search.js",   SCRIPT) \
	X(shares,   "views/shares.js",   SCRIPT) \
	X(status,   "views/status.js",   SCRIPT) \
	X(timeline, "views/timeline.js", SCRIPT) \
	X(trials,   "views/trials.js",   SCRIPT) \
	X(versions, "views/versions.js", SCRIPT)

#define X(id, name, type) \
	__asm__(".pushsection .rodata\n" \
		"page_" #id ": .incbin \"client/mbweb/page/" name "\"\n" \
		".byte 0\n" \
		".popsection"); \
	extern const char page_##id[] __attribute__((visibility("hidden")));
FILES(X)
#undef X

static const struct page_file files[] = {
#define X(id, name, type) { "/" name, type "; charset=utf-8", page_##id },
	FILES(X)
#undef X
};
/* clang-format on */

const struct page_file *page_find(const char *path)
{
	if (strcmp(path, "/") == 0)
		path = "/index.html";
	for (size_t i = 0; i < COUNT_OF(files); i++)
		if (strcmp(files[i].path, path) == 0)
			return &files[i];
	return NULL;
}
