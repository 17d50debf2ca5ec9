# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# keep-macros.sh KERNEL-INCLUDE-DIR ABSOLUTE-OUTPUT-DIR
# What a macro of the kernel's allocates, the kernel may well free. But a macro
# expands in the module's own file, where no test can tell it from the module's
# code. So copy each header that has one, with GOK_KMALLOC() round the call.

set -eu
calls='kv?[mzc]alloc(_array|_node|_array_node|_objs?|_flex)?|kv?realloc(_array)?'
calls="$calls|kv?memdup(_array|_nul)?|kstrn?dup|kmem_cache_z?alloc(_node)?"

[ ! -e "$2/ready" ] || exit 0
# The builds of two subfolders may be at this together.
mkdir -p "${2%/*}"
output=$(mktemp -d "$2.XXXXXX")
trap 'rm -rf "$output"' EXIT
chmod 755 "$output"
cd "$1"
# shellcheck disable=SC2016
grep -RlE --include='*.h' "\\b($calls)\\(" . | grep -vE '^./linux/(slab|(fortify-)?string)\.h' |
	OUTPUT=$output CALL="[^A-Za-z0-9_]($calls)[(]" xargs awk '
	function finish(   dir, file, name) {
		if (changed) {
			file = ENVIRON["OUTPUT"] "/include/" source
			dir = file
			sub(/\/[^\/]*$/, "", dir)
			system("mkdir -p \"" dir "\"")
			printf "" >file
			for (name in used)
				print "#define __gok_kept_" name "(...) GOK_KMALLOC(" name "(__VA_ARGS__))" >file
			printf "#line 1\n%s", text >file
			close(file)
		}
		split("", used)
		text = ""
		changed = continued = 0
	}
	FNR == 1 { finish(); source = FILENAME }
	{
		rest = $0
		line = ""
		if (!continued && match(rest, /^#[ \t]*define[ \t]+[A-Za-z0-9_]+/)) {
			line = substr(rest, 1, RLENGTH)
			rest = substr(rest, RLENGTH + 1)
			continued = 1
		}
		while (continued && match(rest, ENVIRON["CALL"])) {
			name = substr(rest, RSTART + 1, RLENGTH - 2)
			line = line substr(rest, 1, RSTART) "__gok_kept_" name
			rest = substr(rest, RSTART + RLENGTH - 1)
			used[name] = changed = 1
		}
		text = text line rest "\n"
		continued = continued && /\\$/
	}
	END { finish() }'
touch "$output/ready"
mv -T "$output" "$2" 2>/dev/null || [ -e "$2/ready" ]
