# shellcheck shell=bash
# Databases that the released library made, under today's.  The released one is
# built from the git history, so `make test` leaves this out.

RELEASED_COMMIT=65a8a141bdca7641e5bff2ba6de35716c84e8684

suite_upgrade() {
	local source=$NT_BUILD/released bindir
	need git:git
	if [[ -d $("$PG_CONFIG" --bindir)/../conda-meta ]]; then
		echo "not ok - upgrade: a server from conda cannot hold two builds; use another"
	elif ! git cat-file -e "$RELEASED_COMMIT^{commit}"; then
		echo "not ok - upgrade: needs a clone with the whole history"
	else
		mkdir -p "$source"
		git archive "$RELEASED_COMMIT" | tar -xC "$source" --skip-old-files
		bindir=$(NT_TOP=$source install_server "$NT_TMP/released") || return
		NT_OLD_BINDIR=$bindir tap_tests upgrade test/upgrade/from_release.pl
	fi
}
