# Turns metabase.h into the scdoc source of libmetabase(3): comments become text, and
# declarations are shown as they stand.

function escaped(text) {
	gsub(/[\\_*]/, "\\\\&", text)
	sub(/^[-.#|:[\]`]/, "\\\\&", text)
	return text
}

function flush() {
	if (comment != "")
		print comment
	if (code != "")
		printf "```\n%s```\n\n", code
	code = comment = ""
}

# The comment at the top has the name, a description, and paragraphs that begin "Topic: ".
function introduce(text) {
	if (NR == 2) {
		printf "libmetabase(3)\n\n# NAME\n\n%s\n\n# SYNOPSIS\n\n", text
		print "*#include <metabase.h>*\n\ncc program.c $(pkg-config --cflags --libs metabase)\n"
		print "# DESCRIPTION"
	} else if (after_gap && match(text, /^[A-Z][a-z]+: /)) {
		printf "## %s\n\n%s\n", substr(text, 1, RLENGTH - 2), escaped(substr(text, RLENGTH + 1))
	} else {
		print escaped(text)
	}
	after_gap = text == ""
}

/^#ifndef METABASE_H/ { part = "preamble"; print "" }
part == "" && /^ \*( |$)/ { introduce(substr($0, 4)) }

/^\/\* == .* == \*\/$/ {
	flush()
	printf "# %s\n\n", toupper(substr($0, 7, length($0) - 12))
	part = "reference"
	next
}

/^#ifdef/ && part == "reference" { part = "end" }
part != "reference" || /^(\/\*| \*\/)$/ { next }
/^$/ { flush(); next }

/^(\/| )\* / {
	sub(/ \*\/$/, "")
	comment = comment escaped(substr($0, 4)) "\n"
	next
}

# The rest of a prototype gets a fixed indent, since a manual page is narrow.
/^\t/ && code ~ /,\n$/ && code !~ /\{/ {
	sub(/^[\t ]+/, "")
	code = code "        " $0 "\n"
	next
}

{
	gsub(/[\t ]+\/\*/, "  /*")
	gsub(/\t/, "    ")
	code = code $0 "\n"
}

END {
	flush()
	print "# SEE ALSO\n\n*mbctl*(1), *metabased*(8)"
}
