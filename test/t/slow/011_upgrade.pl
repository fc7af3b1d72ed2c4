# pg_upgrade, and a dump, carry managed tables to a later major version.
use strict;
use warnings FATAL => 'all';

use Cwd;
use Servers;
use Test::More;
use Tree;

my $bindir = $ENV{NT_NEW_BINDIR}
  or plan skip_all => 'pg_upgrade needs a second version: set NT_NEW_PG_CONFIG';

my @trees = Tree->variants;
my $options = 'SELECT * FROM tree_tables ORDER BY tbl::text';
my %settings = (extra => ['--data-checksums'], conf => q{search_path = 'public, kit'});
my $old = new_server('old', %settings);
my $new = new_server('new', %settings, install_path => $bindir =~ s{/bin$}{}r);
cmp_ok(
	$new->pg_version->major,
	'>',
	$old->pg_version->major,
	'upgrading from ' . $old->pg_version . ' to ' . $new->pg_version
);

sql(
	$old, q{
	CREATE SCHEMA kit;
	CREATE EXTENSION nested_tree SCHEMA kit;
	CREATE EXTENSION amcheck}
);
sql($old, join '', map { $_->sample_sql } @trees);
sql(
	$old, q{
	CREATE TABLE folders (id int PRIMARY KEY, parent_id int, name text, path text);
	CREATE TABLE files (folder_id int REFERENCES folders, size int);
	INSERT INTO folders VALUES (1, NULL, 'a'), (2, 1, 'b'), (3, 2, 'c'), (4, 1, 'd');
	INSERT INTO files VALUES (2, 20), (3, 300);
	SELECT tree_attach('folders');
	SELECT tree_add_total('folders', 'bytes', 'size', 'files');
	SELECT tree_add_inherited('folders', 'path', $$coalesce(parent.path, '') || name$$)}
);
my %contents = map { $_->name => $_->contents($old) } @trees;
my $described = sql($old, $options);

# pg_upgrade keeps index files as they are, so the new build must read the old's.
my %lookup = (
	btree => q{node <@ '1.2'},
	gist => q{node <@ '1.2'},
	hash => q{node = '1.2.3'}
);
my %found = (btree => 50, gist => 50, hash => 1);
sql(
	$old, qq{
	CREATE TABLE by_$_ AS SELECT format('%s.%s.%s', a, b, c)::ni_node AS node
	FROM generate_series(1, 10) a, generate_series(1, 20) b, generate_series(1, 50) c;
	CREATE INDEX ON by_$_ USING $_ (node)}
) for keys %lookup;

# 15.20 marks every column of every table with an option that 18.6 refuses.
my $marked = q{attoptions[1] LIKE 'pg_attver=%'};
if (
	sql($old, "SELECT count(*) FROM pg_attribute WHERE $marked") > 0
	&& error_of($new,
		'BEGIN; CREATE TABLE t (c int); ALTER TABLE t ALTER c SET (pg_attver = 1)') =~
	/unrecognized parameter/
  )
{
	note 'the new server does not know pg_attver, so the old one is rid of it';
	sql($old, "UPDATE pg_attribute SET attoptions = NULL WHERE $marked");
}

my $dump = $old->backup_dir . '/all.sql';
run_program("$bindir/pg_dump", '--no-sync', '-f', $dump, $old->connstr('postgres'));

$_->stop for $old, $new;
my $here = getcwd();
chdir $new->basedir or die $!;
eval {
	run_program(
		"$bindir/pg_upgrade", '--no-sync',
		'--old-bindir' => run_program(qw(sh -c), 'command -v postgres') =~
		  s{/postgres\n}{}r,
		'--new-bindir' => $bindir,
		'--old-datadir' => $old->data_dir,
		'--new-datadir' => $new->data_dir,
		'--old-port' => $old->port,
		'--new-port' => $new->port,
		'--socketdir' => $new->host
	)
}
  or die $@,
  map { PostgreSQL::Test::Utils::slurp_file($_) =~ /^.*error.*\n.*\n/gim }
  glob $new->data_dir . '/pg_upgrade_output.d/*/log/*.log';
chdir $here or die $!;
$new->start;

sql($new, 'CREATE DATABASE dumped');
run_program("$bindir/psql", qw(-Xq -v ON_ERROR_STOP=1 -f),
	$dump, $new->connstr('dumped'));

for ([ $new, 'after pg_upgrade' ],
	[ [ $new, 'dumped' ], 'after a dump to the new version' ])
{
	my ($db, $when) = @$_;
	is(sql($db, $options), $described, "the same options $when");
	for my $tree (@trees)
	{
		$tree->holds($db, $contents{ $tree->name }, $when);
		$tree->has_upkeep($db, 1, $when);
	}
	is( sql(
			$db, q{
			UPDATE folders SET parent_id = 4 WHERE id = 3;
			INSERT INTO files VALUES (3, 4000);
			SELECT path, tree_total(f, 'bytes') FROM folders f ORDER BY id;
			SELECT * FROM tree_check('folders')}
		),
		"a|4320\nab|20\nadc|4300\nad|4300",
		"totals and inherited columns are kept $when"
	);
	is( sql(
			$db, q{
			SET session_replication_role = replica;
			ALTER TABLE files ALTER size TYPE bigint USING size * 2;
			SELECT tree_total(f, 'bytes') FROM folders f WHERE id = 1;
			DROP TABLE folders CASCADE; SELECT to_regclass('folders_totals') IS NULL}
		),
		"8640\nt",
		"changes of schema are followed $when"
	);
}

for my $method (sort keys %lookup)
{
	my $query = "SELECT count(*) FROM by_$method WHERE $lookup{$method}";
	like(
		sql($new, "SET enable_seqscan = off; EXPLAIN $query; $query"),
		qr/by_${method}_node_idx.*Index Cond.*\n$found{$method}$/s,
		"an upgraded $method index finds its rows"
	);
}

done_testing();
