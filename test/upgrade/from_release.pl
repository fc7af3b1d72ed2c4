# Tables and views that 1.0 stored serve under today's library: before ALTER
# EXTENSION UPDATE, after it, and restored from 1.0's dump.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;
use Tree;

# What came after 1.0, tried on every table once the catalog has it.  Each is a
# name, a script in which TABLE_NAME stands for the table, and a query that must
# then be true, also after further writes.  In it, "r" is row 3 of the first scope,
# and "subtree" is r and the rows below it, found through parent_id alone.
my @features = (
	[
		'a row by its id', '',
		q{tree_row(NULL::TABLE_NAME, 3, '{"tenant": 0}') = r}
	],
	[
		'an overload', '',
		q{tree_size(r, '{"tenant": 0}') = (SELECT count(*) FROM subtree)}
	],
	[
		'an inherited column',
		q{ALTER TABLE TABLE_NAME ADD below_3 boolean;
		SELECT tree_add_inherited('TABLE_NAME', 'below_3',
			'(tenant, id) = (0, 3) OR parent.below_3 IS TRUE')},
		q{ARRAY(SELECT id FROM TABLE_NAME WHERE below_3 ORDER BY id) =
			ARRAY(SELECT id FROM subtree ORDER BY id)}
	],
	[
		'a total',
		q{SELECT tree_add_total('TABLE_NAME', 'ids', 'id')},
		q{tree_total(r, 'ids') = (SELECT sum(id) FROM subtree)}
	],
);

# 1.0 has only unique position indexes.
my @trees = grep { !exists $_->{unique_index} } Tree->variants;
my $options = 'SELECT * FROM tree_tables ORDER BY tbl::text';
my $version = q{SELECT extversion FROM pg_extension WHERE extname = 'nested_tree'};
my $newest =
  q{SELECT default_version FROM pg_available_extensions WHERE name = 'nested_tree'};

# A view for each reading tool, and one that calls a writing tool.
sub views_sql
{
	my ($tree) = @_;
	my ($table, $n) = ($tree->name, 0);
	my @reads = map { s/SELECT (.*) FROM/SELECT ($1)::text FROM/r } split /^/,
	  $tree->reads_sql(3);
	return join '', (map { "CREATE VIEW ${table}_" . $n++ . " AS $_" } @reads),
	  qq{CREATE VIEW ${table}_move AS
		SELECT tree_move('$table', 40, 2, match => '{"tenant": 0}')::text;};
}

# All that the table's views show, and its rows.
sub answers
{
	my ($tree, $db) = @_;
	my @reads = split /^/, $tree->reads_sql(3);
	return sql($db,
		join('', map { 'TABLE ' . $tree->name . "_$_;" } 0 .. $#reads)
		  . $tree->contents_sql);
}

sub has_features
{
	my ($tree, $db, $round, $when) = @_;
	my $table = $tree->name;
	my $queries = join '', map {
		qq{WITH RECURSIVE subtree AS (
				SELECT * FROM $table WHERE (tenant, id) = (0, 3)
				UNION ALL
				SELECT c.* FROM $table c
				JOIN subtree p ON (p.tenant, p.id) = (c.tenant, c.parent_id))
			SELECT '$_->[0]', $_->[2] FROM $table r WHERE (tenant, id) = (0, 3);}
	} @features;

	sql($db, join(';', map { $_->[1] } @features) =~ s/TABLE_NAME/$table/gr);
	my $script = $queries . $tree->writes_sql($round) . $queries . $tree->faults_sql;
	return is_deeply(
		[ split /\n/, sql($db, $script =~ s/TABLE_NAME/$table/gr) ],
		[ (map { "$_->[0]|t" } @features) x 2 ],
		"$table: what is new works $when"
	);
}

my $old = new_server('old', install_path => $ENV{NT_OLD_BINDIR} =~ s{/bin$}{}r);
sql($old, 'CREATE EXTENSION nested_tree; CREATE EXTENSION amcheck');
is(sql($old, $newest), '1.0', 'the old server has only the release');
sql($old, join '', map { $_->sample_sql . views_sql($_) } @trees);
my %answers = map { $_->name => answers($_, $old) } @trees;
my $described = sql($old, $options);
my $dump = $old->backup_dir . '/all.sql';
run_program('pg_dump', '--no-sync', '-f', $dump, $old->connstr('postgres'));

# The same files under the new library, as after an upgrade of the package.
$old->stop;
$old->backup_fs_cold('files');
my $new = PostgreSQL::Test::Cluster->new('new');
$new->init_from_backup($old, 'files');
$new->start;

# The options and answers are the stored ones, and the tables take writes.
sub serves
{
	my ($db, $round, $when) = @_;
	is(sql($db, $options), $described, "the same options $when");
	for my $tree (@trees)
	{
		my $table = $tree->name;
		is(answers($tree, $db), $answers{$table}, "$table: the same answers $when");
		$tree->is_sound($db, $when);
		like(
			sql(
				$db, qq{
				UPDATE $table SET parent_id = 13 WHERE (tenant, id) = (0, 40);
				TABLE ${table}_move;
				SELECT 'under', parent_id FROM $table WHERE (tenant, id) = (0, 40)}
			),
			qr/^under\|2$/m,
			"$table: a view moves a row $when"
		);
		$tree->has_upkeep($db, $round, $when);
	}
	return;
}

sql($new, 'CREATE DATABASE restored');
run_program(qw(psql -Xq -v ON_ERROR_STOP=1 -f), $dump, $new->connstr('restored'));
is(sql([ $new, 'restored' ], $version), sql($new, $newest), 'a restore is up to date');
serves([ $new, 'restored' ], 1, 'after a restore');
has_features($_, [ $new, 'restored' ], 2, 'after a restore') for @trees;

is(sql($new, $version), '1.0', 'the catalog is still the old one');
serves($new, 1, 'before the update');

%answers = map { $_->name => answers($_, $new) } @trees;
my $stored = q{
	SELECT oid, xmin, relfilenode FROM pg_class
	WHERE oid IN (SELECT tbl FROM tree_tables) ORDER BY 1};
my $before = sql($new, $stored);
sql($new, 'ALTER EXTENSION nested_tree UPDATE');
isnt(sql($new, $version), '1.0', 'the update changes the version');
is(sql($new, $stored), $before, 'and alters no table');
serves($new, 2, 'after the update');
has_features($_, $new, 3, 'after the update') for @trees;

done_testing();
