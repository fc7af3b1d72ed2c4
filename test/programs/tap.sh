# shellcheck shell=bash
# TAP tests, which start servers of their own with PostgreSQL::Test::Cluster.
#
# They run as the server's user, in a copy of test/, with test/t on Perl's path.
# If NT_NEW_PG_CONFIG names a later major version, NT_NEW_BINDIR is a server of
# that version which has the extension too: a target for pg_upgrade.

# tap_tests SUITE FILE...
tap_tests() {
	local work=$NT_TMP/$1 modules file new_bindir=
	modules=$(need_tap_modules) || return
	if [[ -n ${NT_NEW_PG_CONFIG:-} ]]; then
		new_bindir=$(PG_CONFIG=$NT_NEW_PG_CONFIG install_server "$NT_TMP/new_stage") || return
	fi
	mkdir -p "$work"
	cp -r test "$work"
	((EUID != 0)) || chown -R nobody "$work"

	for file in "${@:2}"; do
		# shellcheck disable=SC2086 # NT_AS_OWNER is a list of words
		program "$1/$(basename "$file" .pl)" $NT_AS_OWNER env -C "$work" \
			HOME="$work" TMPDIR="$NT_TMP" TESTDIR="$work" TESTDATADIR="$work/tmp_check" \
			TESTLOGDIR="$work/tmp_check/log" NT_NEW_BINDIR="$new_bindir" \
			PG_REGRESS="$(pgxs_tests)/regress/pg_regress" \
			perl -I "$modules" -I test/t "$file" || keep_logs "$work/tmp_check/log"
		rm -rf "$work/tmp_check/log"
	done
}

keep_logs() {
	mkdir -p "$NT_BUILD/tap"
	cp -r "$1/." "$NT_BUILD/tap"
	tail -n 25 "$1"/regress_log_* | cut -c -300 | sed 's/^/# /'
	echo "# The logs are in $NT_BUILD/tap"
}

# Debian has pg_repack for its own servers.  On any other, the test says that it skips.
need_repack() {
	local bindir dir
	bindir=$("$PG_CONFIG" --bindir)
	[[ $bindir == /usr/lib/postgresql/* ]] || return 0
	need "$bindir/pg_repack:postgresql-$(server_major)-repack"
	# The server was staged before the package came.
	for dir in "$bindir" "$("$PG_CONFIG" --pkglibdir)" "$("$PG_CONFIG" --sharedir)/extension"; do
		ln -sf "$dir"/pg_repack* "$NT_TMP/stage$dir"
	done
}

# The quick ones.
suite_tap() {
	# shellcheck disable=SC2046 # one word per test
	tap_tests tap $(find test/t -maxdepth 1 -name "${1:-*}.pl" | sort)
}

# All of them, with those of test/t/slow.
suite_operations() {
	[[ -z $(find test/t -name "${1:-*}.pl" -name '*repack*') ]] || need_repack
	# shellcheck disable=SC2046 # one word per test
	tap_tests operations $(find test/t -name "${1:-*}.pl" | sort)
}
