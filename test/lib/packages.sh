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
	# Runs take turns, since apt waits for only one of its locks.  One unreachable
	# source need not stop the installation.
	"${sudo[@]}" flock /etc/apt apt-get update -qq >&2 || true
	"${sudo[@]}" flock /etc/apt env DEBIAN_FRONTEND=noninteractive \
		apt-get install -y -qq -o DPkg::Lock::Timeout=300 "$@" >&2 || exit 1
}

# unpack_packages FOLDER PACKAGE...   Unpacks them there, without their dependencies.
unpack_packages() (
	mkdir -p "$1" && cd "$1" || exit 1
	if ! apt-get download -qq "${@:2}" 2>/dev/null; then
		# The lists may be missing or old.
		if ((EUID == 0)); then apt-get update -qq >&2; else sudo apt-get update -qq >&2; fi
		apt-get download -qq "${@:2}" >&2 || exit 1
	fi
	for file in ./*.deb; do
		dpkg-deb --extract "$file" . || exit 1
	done
)

# need PROGRAM:PACKAGE...   PROGRAM is a name on PATH, or the path of any file.
need() {
	local pair missing=()
	for pair; do
		command -v "${pair%:*}" >/dev/null || [[ ${pair%:*} == /* && -e ${pair%:*} ]] ||
			missing+=("${pair##*:}")
	done
	install_packages "${missing[@]}"
}

# Sets NT_PYTHON, unless it is set, to a Python that has what the tests import.  Debian's
# packages serve /usr/bin/python3, which need not be the first on PATH.
need_python() {
	local modules='"pytest", "xdist", "psycopg", "hypothesis"' python
	for python in ${NT_PYTHON:-/usr/bin/python3 python3}; do
		if "$python" -c "import importlib.util as u; exit(not all(map(u.find_spec, [$modules])))" \
			2>/dev/null; then
			NT_PYTHON=$python
			return
		fi
	done
	install_packages python3-{pytest,pytest-xdist,psycopg,hypothesis}
	NT_PYTHON=/usr/bin/python3
}

server_major() {
	"$PG_CONFIG" --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/'
}

# A compiler, and the server and headers that $PG_CONFIG names.
need_postgres() {
	if [[ $PG_CONFIG != pg_config ]] && ! command -v "$PG_CONFIG" >/dev/null; then
		echo "PG_CONFIG names no program: $PG_CONFIG" >&2
		exit 1
	fi
	local tools=(gcc:gcc make:make /usr/include/stdio.h:libc6-dev)
	# Debian's pg_config is a wrapper that fails until some headers are installed.
	if ! "$PG_CONFIG" --version &>/dev/null; then
		echo "This needs PostgreSQL 15 or later, with its server headers and pg_config." >&2
		need "${tools[@]}" /usr/lib/postgresql:postgresql pg_config.libpq-dev:libpq-dev
	fi
	if (($(server_major) < 15)); then
		echo "$("$PG_CONFIG" --version) is too old. Set PG_CONFIG= to that of 15 or later." >&2
		exit 1
	fi
	need "${tools[@]}" "$("$PG_CONFIG" --bindir)/initdb:postgresql-$(server_major)" \
		"$("$PG_CONFIG" --includedir-server)/postgres.h:postgresql-server-dev-$(server_major)"
}

# The folder of the server's test drivers.
pgxs_tests() {
	realpath -m "$(dirname "$("$PG_CONFIG" --pgxs)")/../test"
}

# Prints the folder of PostgreSQL::Test.  conda-forge ships none; Debian's drives
# its servers too.
need_tap_modules() {
	need perl:perl
	perl -MIPC::Run -e 1 2>/dev/null || install_packages libipc-run-perl
	if [[ -d $(pgxs_tests)/perl ]]; then
		echo "$(pgxs_tests)/perl"
	else
		compgen -G '/usr/lib/postgresql/*/lib/pgxs/src/test/perl' >/dev/null ||
			install_packages postgresql-client
		compgen -G '/usr/lib/postgresql/*/lib/pgxs/src/test/perl' | sort | tail -n 1
	fi
}
