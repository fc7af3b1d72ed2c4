# shellcheck shell=bash
# Databases that the released libraries made, under today's.  The releases are
# built from the git history, so `make test` leaves this out.

declare -A RELEASES=(
	[1.0]=65a8a141bdca7641e5bff2ba6de35716c84e8684
	[1.1]=734d18a2c45a9e7d28ecaebac09a65b38680ee00
)

# from_release VERSION [TEST]
from_release() {
	local commit=${RELEASES[$1]} source=$NT_TOP/build/released-$1 bindir
	if ! git cat-file -e "$commit^{commit}"; then
		echo "not ok - upgrade: needs a clone with the whole history"
		return
	fi
	mkdir -p "$source"
	git archive "$commit" | tar -xC "$source" --skip-old-files
	# Only what it stores matters, so it is built in the quickest way.
	bindir=$(NT_TOP=$source NT_ASSERT='' NT_CFLAGS='-O0 -g0' install_server "$NT_TMP/released-$1") ||
		return
	# shellcheck disable=SC2046 # one word per test
	NT_RELEASE=$1 NT_OLD_BINDIR=$bindir tap_tests "upgrade_from_$1" \
		$(find test/upgrade -name "${2:-*}.pl" | sort)
}

suite_upgrade() {
	local release
	need git:git
	if [[ -d $("$PG_CONFIG" --bindir)/../conda-meta ]]; then
		echo "not ok - upgrade: a server from conda cannot hold two builds; use another"
		return
	fi
	for release in $(printf '%s\n' "${!RELEASES[@]}" | sort -V); do
		from_release "$release" "$1" || echo "not ok - upgrade: could not test $release"
	done
}
