# shellcheck shell=bash
# Installs Debian's drivers, and current releases of the ORMs in examples/.

# apt cannot install node-pg beside a Node.js that is not Debian's, so it is unpacked.
run_node() {
	need node:nodejs
	unpack_packages "$NT_TMP/node" node-pg node-split2 node-xtend
	NODE_PATH=$NT_TMP/node/usr/share/nodejs node test/clients/node_pg.js
}

run_jdbc() {
	local driver=/usr/share/java/postgresql.jar
	need javac:default-jdk-headless "$driver:libpostgresql-jdbc-java"
	javac -Xlint:-path -cp "$driver" -d "$NT_TMP/java" test/clients/*.java &&
		java -cp "$driver:$NT_TMP/java" Jdbc
}

install_python_orms() {
	local prefix=$NT_TMP/python
	if ! command -v micromamba >/dev/null; then
		echo "This needs micromamba, to install current releases from conda-forge." >&2
		exit 1
	fi
	[[ -d $prefix ]] || micromamba create --quiet --yes --prefix "$prefix" \
		--override-channels --channel conda-forge \
		django sqlalchemy alembic psycopg psycopg2 asyncpg greenlet mypy || exit
	# The prefix has a server's programs too, which must not hide the cluster's.
	PATH=$(dirname "$(command -v psql)"):$prefix/bin:$PATH
}

install_node_modules() {
	need npm:npm
	npm install --ignore-scripts --no-package-lock --prefer-offline --no-audit --no-fund \
		--loglevel=error || exit
	PATH=$PWD/node_modules/.bin:$PATH
}

# Debian 12's ActiveRecord is 6.1.  Debian 13's is plain Ruby, and runs on either.  It
# is unpacked with package lists of its own, so the system's stay as they are.
install_activerecord() {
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
}

# environment_of NAME   Installs what the example in $NT_TMP/NAME needs, and writes the
# environment in which it runs to $NT_TMP/NAME.env.
environment_of() {
	cd "$NT_TMP/$1" || exit
	case $1 in
	django | sqlalchemy) install_python_orms ;;
	activerecord) install_activerecord ;;
	*) install_node_modules ;;
	esac >&2
	env -0 >"$NT_TMP/$1.env"
}
