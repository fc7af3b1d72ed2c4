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

	my $id = 20000;
	for (
		[
			"SET ROLE keeper; ALTER TABLE $table DISABLE TRIGGER USER",
			"ALTER TABLE $table ENABLE TRIGGER USER"
		],
		[ 'SET session_replication_role = replica', 'RESET session_replication_role' ]
	  )
	{
		my ($off, $on) = @$_;
		$id += 10;
		sql(
			$server,
			"$off; INSERT INTO $table (id, parent_id)
			VALUES ($id + 1, $id), ($id, 3); $on"
		);
		like(sql($server, "SELECT id FROM tree_check('$table')"),
			qr/^$id$/m, "$table: tree_check names a row loaded after $off");
		like(
			error_of($server, "SELECT tree_path(r) FROM $table r WHERE id = $id"),
			qr/ERROR:  55000.*HINT: .*tree_rebuild/s,
			"$table: ... and the tools ask for a rebuild"
		);
		is(
			sql(
				$server,
				"SELECT tree_rebuild('$table') >= 2;" . $tree->faults_sql . $old_rows
			),
			"t\n$order",
			"$table: ... which places it, and keeps the others' order"
		);
	}

	is(
		sql(
			$server, qq{
			BEGIN;
			ALTER TABLE $table DISABLE TRIGGER USER;
			COPY $table (id, parent_id) FROM STDIN (FORMAT csv);\n$csv\\.
			ALTER TABLE $table ENABLE TRIGGER USER;
			SELECT tree_rebuild('$table') >= 2;
			COMMIT;} . $tree->faults_sql
		),
		't',
		"$table: a load and its rebuild fit in one transaction"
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
		error_of($server, $widen),
		qr/ERROR:  0A000/,
		"$table: the id's type cannot change"
	);
	like(
		error_of($server, "ALTER TABLE $table DROP $position"),
		qr/ERROR:  2BP01/,
		"$table: a tree column cannot be dropped"
	);
	sql($server,
			"BEGIN; SELECT tree_detach('$table'); $widen"
		  . $tree->attach_sql('adopt => true')
		  . 'COMMIT');
	$tree->holds($server, $contents, 'after detach, alter and adopt');
	$tree->has_upkeep($server, 1, 'after that');

	like(
		error_of($server, "BEGIN; DROP INDEX $index;" . $tree->writes_sql(2)),
		qr/ERROR:  55000.*HINT:  SELECT tree_attach\(/s,
		"$table: writes fail without the index"
	);
}

done_testing();
