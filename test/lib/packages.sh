# shellcheck shell=bash
# Installs Debian packages that are missing, or says which to install.

# install_packages PACKAGE...
install_packages() {
	(($#)) || return 0
	echo "These packages are missing: $*" >&2
	local sudo=()
	((EUID == 0)) || sudo=(sudo)
	if ! command -v apt-get >/dev/null || ! command -v "${sudo[0]:-env}" >/dev/null; then
		echo "Install them, or your system's equivalents, and try again." >&2
		exit 1
	fi
	"${sudo[@]}" apt-get update -qq >&2
	"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >&2
}

# need PROGRAM:PACKAGE...   PROGRAM is a name on PATH, or the path of any file.
need() {
	local pair missing=()
	for pair; do
		command -v "${pair%:*}" >/dev/null || [[ ${pair%:*} == /* && -e ${pair%:*} ]] ||
			missing+=("${pair##*:}")
	done
	install_packages "${missing[@]}"
}

# A compiler, and the server and headers that $PG_CONFIG names.
need_postgres() {
	if [[ $PG_CONFIG != pg_config ]] && ! command -v "$PG_CONFIG" >/dev/null; then
		echo "PG_CONFIG names no program: $PG_CONFIG" >&2
		exit 1
	fi
	need gcc:gcc make:make /usr/include/stdio.h:libc6-dev "$PG_CONFIG:libpq-dev"
	local major
	major=$("$PG_CONFIG" --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/')
	need "$("$PG_CONFIG" --bindir)/initdb:postgresql-$major" \
		"$("$PG_CONFIG" --includedir-server)/postgres.h:postgresql-server-dev-$major"
}
