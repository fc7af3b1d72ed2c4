# The recipes of docs/operations.md for loads, schema changes and vacuum.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;
use Tree;

my $server = new_server('main', conf => 'autovacuum = off');
my %position = (interval => 'node', pmptt => 'left_bound', nested_set => 'set_start');

sql(
	$server,
	'CREATE EXTENSION nested_tree; CREATE EXTENSION amcheck;
	CREATE ROLE keeper; CREATE SCHEMA s'
);

my $csv = "30001,30000\n30000,5\n";
for my $tree (Tree->encodings('t'))
{
	my $table = $tree->name;
	my $position = $position{ $tree->{encoding} };
	my $index = "${table}_${position}"
	  . ($tree->{encoding} eq 'pmptt' ? '_right_bound' : '') . '_idx';
	my $old_rows = $tree->shape_sql =~ s/GROUP BY/WHERE id <= 200 GROUP BY/r;

	sql($server, $tree->sample_sql . "ALTER TABLE $table OWNER TO keeper");
	my $order = sql($server, $old_rows);

	sql(
		$server,
		"SET session_replication_role = replica;
		INSERT INTO $table (id, parent_id) VALUES (20001, 20000), (20000, 3)"
	);
	like(sql($server, "SELECT id FROM tree_check('$table')"),
		qr/^20000$/m, "$table: tree_check names a row that was loaded as on a replica");
	like(
		error_of($server, "SELECT tree_path(r) FROM $table r WHERE id = 20000"),
		qr/ERROR:  55000.*HINT: .*tree_rebuild/s,
		"$table: ... and the tools ask for a rebuild"
	);
	is(
		sql(
			$server, "SELECT tree_rebuild('$table') >= 2;" . $tree->faults_sql . $old_rows
		),
		"t\n$order",
		"$table: ... which places it, and keeps the others' order"
	);

	is(
		sql(
			$server, qq{
			BEGIN; SET LOCAL ROLE keeper;
			ALTER TABLE $table DISABLE TRIGGER USER;
			COPY $table (id, parent_id) FROM STDIN (FORMAT csv);\n$csv\\.
			ALTER TABLE $table ENABLE TRIGGER USER;
			COMMIT;} . $tree->faults_sql . $old_rows
		),
		$order,
		"$table: a load with the triggers disabled is placed when they are enabled"
	);

	for my $command (
		"VACUUM (FREEZE, ANALYZE) $table",
		"VACUUM FULL $table",
		"CLUSTER $table USING $index",
		"REINDEX TABLE CONCURRENTLY $table",
		"ALTER TABLE $table ADD x float8 DEFAULT random(); ALTER TABLE $table DROP x",
		"ALTER TABLE $table ALTER name TYPE varchar(80)",
		"ALTER TABLE $table SET UNLOGGED; ALTER TABLE $table SET LOGGED",
		"ALTER TABLE $table SET SCHEMA s; ALTER TABLE s.$table SET SCHEMA public"
	  )
	{
		# One session throughout, which has the table's description cached.
		my $trial = 'BEGIN;' . $tree->writes_sql(1) . $tree->faults_sql . 'ROLLBACK;';
		is(sql($server, "$trial $command; $trial $old_rows"),
			$order, "order and upkeep outlast $command");
	}

	my $widen = "ALTER TABLE $table ALTER id TYPE bigint, ALTER parent_id TYPE bigint;";
	my $contents = $tree->contents($server);
	like(
		error_of($server, "ALTER TABLE $table DROP $position"),
		qr/ERROR:  2BP01/,
		"$table: a tree column cannot be dropped"
	);
	sql($server, $widen);
	$tree->holds($server, $contents, 'after the id is widened');
	$tree->has_upkeep($server, 1, 'after that');

	like(
		error_of($server, "DROP INDEX CONCURRENTLY $index"),
		qr/ERROR:  2BP01.*HINT: .*tree_detach\(/s,
		"$table: the index stays"
	);
	$tree->has_upkeep($server, 2, 'after that');
}

done_testing();
