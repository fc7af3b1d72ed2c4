# shellcheck shell=bash
# Builds the extension and gives a server access to it, with no write to system
# folders.  Everything here works on the server that $PG_CONFIG names.

# shellcheck source=test/lib/packages.sh
. "$NT_TOP/test/lib/packages.sh"

SANITIZERS=("-fsanitize=address,undefined" -fno-sanitize-recover=all)

build_flags() {
	# conda-forge's 18 asks for a warning that gcc 12 lacks.
	"$PG_CONFIG" --cflags | sed 's/-Wmissing-variable-declarations//'
	echo "${NT_CFLAGS:-}"
	# No struct that a stock server shares with us depends on this, and every server
	# has the function that reports a failure.  A helper that only a server with
	# assertions has is a missing symbol when the library is loaded.
	[[ -z ${NT_ASSERT:-} ]] || echo -DUSE_ASSERT_CHECKING
	[[ -z ${NT_SANITIZE:-} ]] || echo -O1 -U_FORTIFY_SOURCE "${SANITIZERS[@]}" \
		-Wl,--wrap={palloc,palloc0,MemoryContextAlloc,MemoryContextAllocZero}
}

# Each server and set of flags has a folder, so that builds stay incremental.
build_folder() {
	local parent=$NT_TOP
	[[ -w $parent && (-w $parent/build || ! -e $parent/build) ]] || parent=$NT_TMP
	echo "$parent/build/$(server_major)-$({ "$PG_CONFIG" && build_flags; } | cksum | cut -d' ' -f1)"
}

# build MAKE_ARGUMENT...
build() (
	folder=$(build_folder)
	mkdir -p "$folder/shim" && cd "$folder" || exit
	# Two runs from one source tree take turns.
	exec 9>lock && flock 9
	# conda-forge's 18 includes a header that glibc no longer has.
	[[ -e /usr/include/xlocale.h ]] || touch shim/xlocale.h
	# Copies, not VPATH: objects of a plain `make` must not stand in for ours.
	ln -sfn "$NT_TOP"/{Makefile,nested_tree.control,sql} .
	(cd "$NT_TOP" && find src -name '*.[ch]' -exec cp -up --parents -t "$folder" {} +)
	find src -name '*.[ch]' ! -exec test -e "$NT_TOP/{}" \; -delete
	[[ -z ${NT_SANITIZE:-} ]] || cp -p "$NT_TOP/test/lib/guarded_palloc.c" src/
	# make does not notice that a source is gone.
	rm -f nested_tree.so
	CPATH=$folder/shim make -s -j"$(nproc)" PG_CONFIG="$PG_CONFIG" CC="${NT_CC:-gcc}" \
		with_llvm=no CFLAGS="$(build_flags | tr '\n' ' ')" "$@" >&2
)

# stage_server FOLDER   Completes a DESTDIR installation with a server of its own.
# A copied server finds libraries and extensions relative to itself.
stage_server() {
	local bindir dir
	bindir=$("$PG_CONFIG" --bindir)
	mkdir -p "$1$bindir"
	cp "$bindir"/{postgres,initdb,pg_ctl} "$1$bindir"
	for dir in "$bindir" "$("$PG_CONFIG" --pkglibdir)" "$("$PG_CONFIG" --sharedir)"; do
		# What is there stays; some versions of cp count that as a failure.
		cp -rsn "$dir/." "$1$dir/" 2>/dev/null || true
	done
	chmod -R a+rX "$1"
	echo "$1$bindir"
}

# install_server FOLDER   Builds, and prints the bindir of a server that has the result.
install_server() {
	local bindir
	bindir=$("$PG_CONFIG" --bindir)
	if [[ -d $bindir/../conda-meta ]]; then
		# conda's programs do not relocate, but its prefixes are private.
		build install && echo "$bindir"
	else
		build install DESTDIR="$1" && stage_server "$1"
	fi
}

# start_cluster FOLDER   Makes and starts a cluster, with the programs on PATH.  Its
# data, socket and server.log are in the folder, which the server's user gets.
# shellcheck disable=SC2086 # NT_AS_OWNER is a list of words
start_cluster() (
	mkdir -p "$1" && chmod 755 "$1" && cd "$1" || exit
	((EUID != 0)) || chown nobody .
	$NT_AS_OWNER initdb -D data -U postgres -A trust -E UTF8 --locale=C -N >/dev/null || exit
	# Whoever can connect is a superuser, so only the owner and root may.
	cat >>data/postgresql.conf <<-EOF
		listen_addresses = ''
		unix_socket_directories = '$1'
		unix_socket_permissions = 0700
		fsync = off
		wal_level = logical
		max_wal_size = 4GB
		max_prepared_transactions = 10
		${NT_CONF:-}
	EOF
	$NT_AS_OWNER pg_ctl -D data -l server.log -s -w start || {
		cat server.log >&2
		exit 1
	}
)

# sanitize_server BINDIR FOLDER   Writes a pg_ctl whose servers can load a sanitized
# library.  AddressSanitizer's runtime must come first in the process; clients do without.
sanitize_server() {
	mkdir -m 755 "$2"
	# This library starts the runtime before any other's constructor runs.  Started by
	# the first malloc, inside p11-kit's call of newlocale, it leaves a libc lock stuck.
	gcc -shared -fPIC -fsanitize=address -Wl,-z,initfirst -o "$2/start.so" -xc - <<<'int unused = 1;'
	cat >"$2/pg_ctl" <<-EOF
		#!/bin/sh
		export LD_PRELOAD='$(gcc -print-file-name=libasan.so) $2/start.so'
		export ASAN_OPTIONS=detect_leaks=0:detect_stack_use_after_return=0:abort_on_error=1:quarantine_size_mb=64
		export UBSAN_OPTIONS=print_stacktrace=1:abort_on_error=1
		exec '$1/pg_ctl' "\$@"
	EOF
	chmod 755 "$2"/*
}
