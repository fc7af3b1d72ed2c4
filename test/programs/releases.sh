# shellcheck shell=bash
# Builds a released version from the git history.

# install_release VERSION COMMIT   Prints the bindir of a server that has it.
install_release() {
	local source=$NT_TOP/build/released-$1
	need git:git
	if [[ -d $("$PG_CONFIG" --bindir)/../conda-meta ]]; then
		echo "A server from conda cannot hold two builds. Use another." >&2
		return 1
	fi
	if ! git cat-file -e "$2^{commit}"; then
		echo "This needs a clone with the whole history." >&2
		return 1
	fi
	mkdir -p "$source"
	git archive "$2" | tar -xC "$source" --skip-old-files
	# Only what it stores matters, so it is built in the quickest way.
	NT_TOP=$source NT_ASSERT='' NT_CFLAGS='-O0 -g0' install_server "$NT_TMP/released-$1"
}
