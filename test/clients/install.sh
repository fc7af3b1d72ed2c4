# shellcheck shell=bash
# Debian's drivers, and current releases of the ORMs in examples/, each in a fresh
# database on the cluster's socket.

client_psycopg() {
	need /usr/lib/python3/dist-packages/psycopg:python3-psycopg
	PYTHONPATH=test/lib /usr/bin/python3 test/clients/psycopg_client.py
}

# apt cannot install node-pg beside a Node.js that is not Debian's, so it is unpacked.
client_node() {
	need node:nodejs
	unpack_packages "$NT_TMP/node" node-pg node-split2 node-xtend
	NODE_PATH=$NT_TMP/node/usr/share/nodejs node test/clients/node_pg.js
}

client_jdbc() {
	local driver=/usr/share/java/postgresql.jar
	need javac:default-jdk-headless "$driver:libpostgresql-jdbc-java"
	javac -Xlint:-path -cp "$driver" -d "$NT_TMP/java" test/clients/*.java &&
		java -cp "$driver:$NT_TMP/java" Jdbc
}

# example NAME   Goes to a copy of it, so that the source tree stays clean.
example() {
	cp -r "examples/$1" "$NT_TMP" && cd "$NT_TMP/$1" || return
}

try_example() {
	PYTHONPATH=$NT_TOP/test/lib python3 "$NT_TOP/test/clients/orms.py" "$1"
}

python_example() (
	prefix=$NT_TMP/python
	if ! command -v micromamba >/dev/null; then
		echo "This needs micromamba, to install current releases from conda-forge." >&2
		exit 1
	fi
	[[ -d $prefix ]] || micromamba create --quiet --yes --prefix "$prefix" \
		--override-channels --channel conda-forge \
		django sqlalchemy alembic psycopg mypy || exit
	example "$1" || exit
	# The prefix has a server's programs too, which must not hide the cluster's.
	PATH=$(dirname "$(command -v psql)"):$prefix/bin:$PATH try_example "$1"
)

node_example() (
	need npm:npm
	example "$1" || exit
	npm install --ignore-scripts --no-package-lock --prefer-offline --no-audit --no-fund \
		--loglevel=error || exit
	PATH=$PWD/node_modules/.bin:$PATH try_example "$1"
)

# Debian 12's ActiveRecord is 6.1.  Debian 13's is plain Ruby, and runs on either.  It
# is unpacked with package lists of its own, so the system's stay as they are.
client_activerecord() (
	need ruby:ruby rake:rake
	ruby -e 'require "pg"; require "i18n"; require "tzinfo"; require "connection_pool"' \
		2>/dev/null || install_packages ruby-{pg,i18n,tzinfo,connection-pool}
	apt=$NT_TMP/apt
	mkdir -p "$apt"/{lists/partial,none}
	# shellcheck disable=SC2016 # apt expands it
	mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' |
		grep -m 1 '/debian/$')
	echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" \
		>"$apt/sources.list"
	cat >"$apt/conf" <<-EOF
		Dir::Etc::SourceList "$apt/sources.list";
		Dir::Etc::SourceParts "$apt/none";
		Dir::State::Lists "$apt/lists";
		Dir::Cache "$apt";
	EOF
	apt-get -c "$apt/conf" update -qq || exit
	APT_CONFIG=$apt/conf unpack_packages "$apt/gems" \
		ruby-{activerecord,activemodel,activesupport,concurrent} || exit
	RUBYLIB=$(printf '%s:' "$apt"/gems/usr/share/rubygems-integration/all/gems/*/lib{,/concurrent-ruby})
	export RUBYLIB=${RUBYLIB%:}
	example activerecord && try_example activerecord
)

client_django() { python_example django; }
client_sqlalchemy() { python_example sqlalchemy; }
client_drizzle() { node_example drizzle; }
client_typeorm() { node_example typeorm; }
client_prisma() { node_example prisma; }

suite_clients() {
	local name
	for name in ${1:-psycopg node jdbc django sqlalchemy activerecord drizzle typeorm prisma}; do
		createdb "client_$name"
		PGDATABASE=client_$name program "clients/$name" "client_$name"
	done
}
