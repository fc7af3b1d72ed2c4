# shellcheck shell=bash
# TAP tests, which start servers of their own with PostgreSQL::Test::Cluster.
#
# They run as the server's user, in a copy of test/, with test/t on Perl's path.
# If NT_NEW_PG_CONFIG names a later major version, NT_NEW_BINDIR is a server of
# that version which has the extension too: a target for pg_upgrade.

# tap_test FILE
tap_test() {
	local work=$NT_TMP/tap modules new_bindir=
	modules=$(need_tap_modules) || return
	[[ $1 != *repack* ]] || need_repack
	[[ $1 != *citus* ]] || stage_citus
	if [[ -n ${NT_NEW_PG_CONFIG:-} ]] && grep -q NT_NEW_BINDIR "$1"; then
		new_bindir=$(PG_CONFIG=$NT_NEW_PG_CONFIG install_server "$NT_TMP/new_stage") || return
	fi
	rm -rf "$work" && mkdir "$work" && cp -r test "$work" || return
	((EUID != 0)) || chown -R nobody "$work"

	# shellcheck disable=SC2086 # NT_AS_OWNER is a list of words
	$NT_AS_OWNER env -C "$work" \
		HOME="$work" TMPDIR="$NT_TMP" TESTDIR="$work" TESTDATADIR="$work/tmp_check" \
		TESTLOGDIR="$work/tmp_check/log" NT_NEW_BINDIR="$new_bindir" \
		PG_REGRESS="$(pgxs_tests)/regress/pg_regress" \
		perl -I "$modules" -I test/t "$1" && return
	keep_logs "$work/tmp_check/log"
	return 1
}

keep_logs() {
	mkdir -p "$NT_BUILD/tap"
	cp -r "$1/." "$NT_BUILD/tap"
	tail -n 25 "$1"/regress_log_* | cut -c -300
	echo "The logs are in $NT_BUILD/tap"
}

# Debian has pg_repack for its own servers.  On any other, the test says that it skips.
need_repack() {
	local bindir dir
	bindir=$("$PG_CONFIG" --bindir)
	[[ $bindir == /usr/lib/postgresql/* ]] || return 0
	need "$bindir/pg_repack:postgresql-$(server_major)-repack"
	# The server was staged before the package came.
	for dir in "$bindir" "$("$PG_CONFIG" --pkglibdir)" "$("$PG_CONFIG" --sharedir)/extension"; do
		ln -sf "$dir"/pg_repack* "$NT_STAGE$dir"
	done
}

# No registry has Citus.  NT_CITUS may name a DESTDIR tree that holds a build of it for
# this server.  Without that, the test uses the server's own, or says that it skips.
stage_citus() {
	[[ -n ${NT_CITUS:-} && -d $NT_STAGE ]] || return 0
	# What is there stays; some versions of cp count that as a failure.
	cp -rn "$NT_CITUS/." "$NT_STAGE/" 2>/dev/null || true
	chmod -R a+rX "$NT_STAGE"
}
