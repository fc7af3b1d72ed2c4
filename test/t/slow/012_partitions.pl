# Each way of dumping keeps a partitioned table's rows, their order and the upkeep.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;
use Tree;

my $server = new_server('main');
my $folder = $server->backup_dir;
my @trees = Tree->encodings('parted', scope => '{tenant}');
my $catalog =
  'SELECT * FROM tree_health(); SELECT * FROM tree_tables ORDER BY tbl::text';

# Two levels, and a leaf whose columns are in another order.
sub partitioned_sql
{
	my ($tree) = @_;
	my $t = $tree->name;
	my $create = qq{
		CREATE TABLE $t (
			tenant int NOT NULL DEFAULT 0, id int, parent_id int,
			name text NOT NULL DEFAULT '', PRIMARY KEY (tenant, id))
			PARTITION BY RANGE (tenant);
		CREATE TABLE ${t}_0 (
			name text NOT NULL, parent_id int, id int NOT NULL, tenant int NOT NULL);
		ALTER TABLE $t ATTACH PARTITION ${t}_0 FOR VALUES FROM (0) TO (1);
		CREATE TABLE ${t}_rest PARTITION OF $t DEFAULT PARTITION BY LIST (tenant);
		CREATE TABLE ${t}_1 PARTITION OF ${t}_rest FOR VALUES IN (1);};

	return $create . substr($tree->sample_sql, length $tree->create_sql);
}

sub new_database
{
	my ($name) = @_;
	sql($server, "CREATE DATABASE $name");
	return [ $server, $name ];
}

my $source = new_database('source');
sql($source, join '', 'CREATE EXTENSION nested_tree; CREATE EXTENSION amcheck;', map { partitioned_sql($_) } @trees);
my %contents = map { $_->name => $_->contents($source) } @trees;

# Each step is the flags of one pg_dump, which is restored with this many jobs.
sub restores
{
	my ($name, $jobs, @steps) = @_;
	my $db = new_database($name);

	for my $step (0 .. $#steps)
	{
		my $archive = "$folder/$name$step";
		run_program(qw(pg_dump -Fd --no-sync -f), $archive, "-j$jobs", @{ $steps[$step] },
			$server->connstr('source'));
		run_program(qw(pg_restore --exit-on-error -d), $server->connstr($name), "-j$jobs",
			$archive);
	}
	is(sql($db, $catalog), sql($source, $catalog), "$name: the same options, and healthy");
	for my $tree (@trees)
	{
		$tree->holds($db, $contents{ $tree->name }, "after $name");
		$tree->has_upkeep($db, 1, "after $name");
	}
	return;
}

my $via_root = '--load-via-partition-root';
restores('serial', 1, []);
restores('parallel', 4, []);
restores('via_root', 1, [$via_root]);
restores('parallel_via_root', 4, [$via_root]);
restores('data_only', 1, ['--schema-only'], ['--data-only']);
restores('data_only_via_root', 4, ['--schema-only'], [ '--data-only', $via_root ]);

done_testing();
