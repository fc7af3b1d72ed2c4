# shellcheck shell=bash
# Debian's drivers and Django, each in a fresh database on the cluster's socket.

client_psycopg() {
	need /usr/lib/python3/dist-packages/psycopg:python3-psycopg
	PYTHONPATH=test/lib /usr/bin/python3 test/clients/psycopg_client.py
}

client_django() {
	need /usr/lib/python3/dist-packages/django:python3-django \
		/usr/lib/python3/dist-packages/psycopg2:python3-psycopg2
	PYTHONPATH=test/lib /usr/bin/python3 test/clients/django_client.py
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

suite_clients() {
	local name
	for name in ${1:-psycopg django node jdbc}; do
		createdb "client_$name"
		PGDATABASE=client_$name program "clients/$name" "client_$name"
	done
}
