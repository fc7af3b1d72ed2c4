# shellcheck shell=bash
# Runs one program of the suites that need no more than the running cluster.

# The server-free core, as a program of its own, under the sanitizers.
core_test() {
	gcc -std=gnu99 -O1 -g -Wall -Werror -Isrc "${SANITIZERS[@]}" \
		-o "$NT_TMP/$1" "test/core/$1.c" src/core/*.c && "$NT_TMP/$1"
}

# driver PROGRAM INPUT_FOLDER TEST   Its output stays in the build folder.
driver() {
	local out=$NT_BUILD/${1##*/}
	mkdir -p "$out"
	"$(pgxs_tests)/$1" --bindir="$(dirname "$(command -v psql)")" --inputdir="$2" \
		--outputdir="$out" --load-extension=nested_tree --encoding=UTF8 "$3" && return
	head -n 200 "$out/regression.diffs"
	return 1
}

# In the build folder, which is a copy of the source tree but for these.
installcheck() {
	ln -sfn "$NT_TOP"/{expected,test} "$NT_BUILD"
	build installcheck 2>&1 && return
	head -qn 200 "$NT_BUILD"/{.,output_iso}/regression.diffs 2>/dev/null
	return 1
}
