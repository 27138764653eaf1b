# Copies an scdoc page. For a line "@TABLE FILE HEADING" it lists the table under that heading of a
# Markdown file, so that each reference is written once.

function plain(text) {
	gsub(/`/, "", text)
	gsub(/[_*]/, "\\\\&", text)
	return text
}

# A row's first cell is the term, its last is the text, and those between go in brackets.
function print_row(line, titles,    cells, count, i, details) {
	count = split(plain(line), cells, / *\| */) - 1
	for (i = 3; i < count; i++)
		details = details (i > 3 ? ", " : " (") tolower(titles[i]) " " cells[i]
	printf "*%s*%s\n\t%s\n\n", cells[2], details (details ? ")" : ""), cells[count]
}

function print_table(file, heading,    line, inside, rows, titles) {
	while ((getline line < file) > 0) {
		if (line ~ /^#/)
			inside = (line == "## " heading)
		else if (inside && line ~ /^\|/ && ++rows == 1)
			split(line, titles, / *\| */)
		else if (inside && line ~ /^\|/ && rows > 2)
			print_row(line, titles)
	}
	close(file)
	if (!rows) {
		print file " has no table under " heading > "/dev/stderr"
		exit 1
	}
}

$1 == "@TABLE" {
	print_table($2, substr($0, length($1 " " $2 " ") + 1))
	next
}

{ print }
