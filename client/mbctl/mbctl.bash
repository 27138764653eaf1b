# shellcheck shell=bash
# Bash completion for mbctl. The program itself knows what may come next.

_mbctl() {
	local program=${1/#\~\//$HOME/} current=$2 answer candidate
	mapfile -t answer < <("$program" __complete -- "${COMP_LINE:0:COMP_POINT}" 2>/dev/null)
	COMPREPLY=()
	if [[ ${answer[0]-} == files ]]; then
		compopt -o default 2>/dev/null
		return 0
	fi

	# Bash replaces only what follows the last colon or opening quote in the word.
	local typed=${answer[1]-} unescaped=${current//\\/} kept=0 quoted=
	((${#typed} > ${#unescaped})) && kept=$((${#typed} - ${#unescaped}))
	[[ ${COMP_LINE:0:COMP_POINT} == *[\'\"]"$current" ]] && quoted=yes
	for candidate in "${answer[@]:2}"; do
		[[ $candidate == */ ]] && compopt -o nospace 2>/dev/null
		candidate=${candidate:kept}
		[[ $quoted ]] || printf -v candidate %q "$candidate"
		COMPREPLY+=("$candidate")
	done
}

complete -F _mbctl mbctl
