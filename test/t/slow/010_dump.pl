# pg_dump and its restores keep the rows, their order and the upkeep.  All is done
# by an owner who is no superuser, with the extension in a schema of its own.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;
use Tree;

my $server = new_server('main');
my $folder = $server->backup_dir;
my @trees = (Tree->variants, Tree->pairs);
my $extension =
  'CREATE SCHEMA "Tree Kit"; CREATE EXTENSION nested_tree SCHEMA "Tree Kit";';
my $options = 'SELECT * FROM tree_tables ORDER BY tbl::text, parent';

# Only the judge, which needs amcheck, is a superuser.
sql(
	$server, q{
	CREATE ROLE keeper LOGIN;
	ALTER ROLE ALL SET search_path = public, "Tree Kit", judge}
);

sub as_keeper { return $server->connstr($_[0][1]) . ' user=keeper'; }

sub keeper_runs
{
	my ($db, $script) = @_;
	return sql($db, "SET SESSION AUTHORIZATION keeper; $script");
}

sub new_database
{
	my ($name, $script) = @_;
	sql($server, "CREATE DATABASE $name OWNER keeper");
	keeper_runs([ $server, $name ], $script // '');
	return [ $server, $name ];
}

# Names that need quotes, changed after attaching, and a copy of each position.
my %position = (interval => 'node', pmptt => 'left_bound, right_bound');
my @odd = Tree->encodings('odd', unique_index => JSON::PP::true);
my $source =
  new_database('source', $extension . join '', map { $_->sample_sql } @trees, @odd);
for my $tree (@odd)
{
	my $columns = $position{ $tree->{encoding} };
	keeper_runs(
		$source, qq{
		CREATE TABLE $tree->{name}_items AS SELECT id, $columns FROM $tree->{name};
		ALTER TABLE $tree->{name}_items ADD FOREIGN KEY ($columns)
			REFERENCES $tree->{name} ($columns) ON UPDATE CASCADE}
	) if $columns;
	keeper_runs(
		$source, qq{
		ALTER TABLE $tree->{name} DROP COLUMN tenant;
		ALTER TABLE $tree->{name} RENAME parent_id TO "Parent's ""id""";
		ALTER TABLE $tree->{name} RENAME TO "$tree->{name} Žluť"}
	);
}
my %contents = map { $_->name => $_->contents($source) } @trees;

sub dump_to
{
	my ($file, @flags) = @_;
	run_program('pg_dump', '--no-sync', '-f', "$folder/$file", @flags,
		as_keeper($source));
	return "$folder/$file";
}

sub load
{
	my ($connection, $file, @flags) = @_;
	return run_program(qw(psql -Xq -v ON_ERROR_STOP=1 -f), $file, @flags, $connection);
}

sub add_judge
{
	return sql($_[0], 'CREATE SCHEMA judge; CREATE EXTENSION amcheck SCHEMA judge');
}

sub is_restored
{
	my ($db, $when, @tables) = @_;
	add_judge($db);
	for my $tree (@tables)
	{
		$tree->holds($db, $contents{ $tree->name }, $when);
		$tree->has_upkeep($db, 1, $when);
	}
	return;
}

sub is_wholly_restored
{
	my ($db, $when) = @_;
	is(sql($db, $options), sql($source, $options), "the same options $when");
	is_restored($db, $when, @trees);
	for my $tree (@odd)
	{
		my $table = qq{"$tree->{name} Žluť"};
		my $columns = $position{ $tree->{encoding} };
		my $stale =
		  $columns
		  ? "SELECT * FROM $tree->{name}_items EXCEPT SELECT id, $columns FROM $table"
		  : '';
		is(
			keeper_runs(
				$db, qq{
				UPDATE $table SET "Parent's ""id""" = 7 WHERE id = 4;
				SELECT array_agg(a.id) FROM $table r, tree_ancestors(r) a
				WHERE r.id = 12;
				SELECT * FROM tree_check('$table');
				$stale}
			),
			'{2,7,4}',
			"$tree->{name}: odd names work, and copies follow a move, $when"
		);
	}
	return;
}

my $db = new_database('plain');
load(as_keeper($db), dump_to('plain.sql'));
is_wholly_restored($db, 'after a plain dump');

$db = new_database('parallel');
my $archive = dump_to('parallel', qw(-Fd -j4));
run_program(qw(pg_restore --exit-on-error -j4 -d), as_keeper($db), $archive);
is_wholly_restored($db, 'after a parallel dump and restore');

sql($db, 'DROP SCHEMA judge CASCADE');
run_program(qw(pg_restore --single-transaction --clean -d), as_keeper($db), $archive);
is_wholly_restored($db, 'after a restore over the old tables');

$db = new_database('one_table', $extension);
load(as_keeper($db), dump_to('table.sql', '-t', $_->name)) for @trees;
is_restored($db, 'after a dump of one table', @trees);

# Here the triggers see every row.
my @only_trees = map { ('-t', $_->name) } @trees;
my $schema = dump_to('schema.sql', '--schema-only');
my $data = dump_to('data.sql', '--data-only', @only_trees);
$db = new_database('data_only');
load(as_keeper($db), $_) for $schema, $data;
is_restored($db, 'after a data-only dump', @trees);

$db = new_database(
	'newly_attached',
	$extension . join '',
	map { $_->create_sql . $_->attach_sql } @trees
);
load(as_keeper($db), $data);
is_restored($db, 'after a data-only dump into new tables', @trees);

# One statement per row needs a deferred key, as children may come first.  Where
# each statement closes the gaps, a row's old number says nothing of its order.
$db = new_database(
	'inserts',
	$extension . join '',
	map { $_->create_sql('DEFERRABLE INITIALLY DEFERRED') . $_->attach_sql } @trees
);
load(as_keeper($db), dump_to('inserts.sql', qw(--data-only --inserts), @only_trees),
	'-1');
add_judge($db);
for my $tree (@trees)
{
	my $keeps_order =
	  $tree->{order_by} || ($tree->{encoding} eq 'interval' && !$tree->{gapless});
	my $kept =
		$keeps_order
	  ? $tree->shape_sql
	  : "SELECT tenant, id, parent_id FROM $tree->{name} ORDER BY 1, 2";
	is(
		sql($db, $tree->faults_sql . $kept),
		sql($source, $kept),
		"$tree->{name}: --inserts keeps the " . ($keeps_order ? 'order' : 'parents')
	);
}

# Only a superuser may disable the foreign key's triggers.
$db = new_database('triggers_off');
load(as_keeper($db), $schema);
load($server->connstr('triggers_off'),
	dump_to('off.sql', qw(--data-only --inserts --disable-triggers), @only_trees),
	'-1');
is_restored($db, 'after --inserts with --disable-triggers', @trees);

# pg_restore -t, unlike pg_dump -t, leaves out a table's indexes and triggers.
$db = new_database('picked', $extension);
run_program(qw(pg_restore --exit-on-error -d), as_keeper($db), @only_trees, $archive);
is(sql($db, $options), '', 'pg_restore -t brings no upkeep');
for my $tree (@trees)
{
	my $scope = $tree->{scope} ? 'tenant, ' : '';
	keeper_runs($db,
		"ALTER TABLE $tree->{name} ADD PRIMARY KEY (${scope}id);"
		  . $tree->attach_sql('adopt => true'));
}
is_restored($db, 'after pg_restore -t and adopting', @trees);

done_testing();
