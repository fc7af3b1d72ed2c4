# A streaming standby answers reads as its primary does, and takes over its upkeep.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;
use Tree;

my $primary = new_server('primary', allows_streaming => 1);
my @trees = Tree->variants;

$primary->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->append_conf('postgresql.conf', 'max_standby_streaming_delay = -1');
$standby->start;

sub replicate
{
	sql($primary, join '', @_);
	return $primary->wait_for_catchup($standby, 'replay', $primary->lsn('flush'));
}

# Attaching itself arrives through the log, a rewrite too.
my @rewritten = Tree->encodings('rewritten');
replicate(
	'CREATE EXTENSION nested_tree; CREATE EXTENSION amcheck;',
	(map { $_->sample_sql } @trees),
	map { $_->create_sql . $_->fill_sql(200) . $_->attach_sql('rewrite => true') }
	  @rewritten
);
push @trees, @rewritten;

for my $tree (@trees)
{
	my $table = $tree->name;
	my $reads = $tree->reads_sql(4);

	# This session has the table's description cached.
	my $session = $standby->background_psql('postgres');
	my $before = $session->query_safe($reads);
	is(
		$before,
		sql($primary, $reads),
		"$table: the reading tools agree with the primary"
	);

	replicate($tree->writes_sql(1));
	is(
		$session->query_safe(
			"SELECT array_agg(a.id) FROM $table r, tree_ancestors(r) a
			WHERE (r.tenant, r.id) = (0, 12)"
		),
		'{2,7,4}',
		"$table: a move arrives"
	);
	$tree->holds($standby, $tree->contents($primary), 'on the standby');

	replicate("SELECT tree_resize('$table', 13, 15);") if $tree->{encoding} eq 'pmptt';
	replicate("SELECT tree_rebuild('$table');");
	is(
		$session->query_safe("SELECT * FROM tree_check('$table'); $reads"),
		sql($primary, $reads),
		"$table: an open session follows a rebuild or resize"
	);
	replicate(
		"SELECT tree_resize('$table', $tree->{max_depth}, $tree->{max_children});")
	  if $tree->{encoding} eq 'pmptt';
	$session->quit;

	my @writes = (
		"tree_move('$table', 4, 5, match => '{\"tenant\": 0}')",
		"tree_copy('$table', 4, 5, match => '{\"tenant\": 0}')",
		"tree_delete('$table', 4, 'cascade', '{\"tenant\": 0}')",
		"tree_rebuild_subtree('$table', 4, '{\"tenant\": 0}')",
		"tree_make_path(tree_top(NULL::$table), '{new}', match => '{\"tenant\": 0}')",
		"tree_rebuild('$table')",
		"tree_detach('$table')"
	);
	is_deeply(
		[
			error_of($standby, join '', map { "SELECT $_;" } @writes) =~
			  /ERROR:  (\w+)/g
		],
		[ ('25006') x @writes ],
		"$table: the writing tools are refused as read-only"
	);
}

my $query = q{SELECT count(*) FROM plain_interval WHERE node <@ '1'};
like(
	sql($standby, "SET enable_seqscan = off; EXPLAIN $query"),
	qr/plain_interval_node_idx.*Index Cond/s,
	'the standby uses the index for <@'
);

# tree_check there is no formality.
my ($broken) = @trees;
my $misplace =
  "SET session_replication_role = replica; UPDATE $broken->{name} SET parent_id =";
replicate("$misplace 2 WHERE id = 199");
is(
	sql(
		$standby,
		"SELECT DISTINCT id FROM tree_check('$broken->{name}') WHERE id = '199'"
	),
	'199',
	'tree_check on the standby names a misplaced row'
);
replicate("$misplace 66 WHERE id = 199");

# A standby has no rows of an unlogged table, whichever part of a tree that is.
replicate(
	q{
	CREATE UNLOGGED TABLE loose (id int PRIMARY KEY, parent_id int);
	CREATE TABLE parted (k int, id int, parent_id int, PRIMARY KEY (k, id))
		PARTITION BY LIST (k);
	CREATE UNLOGGED TABLE part PARTITION OF parted DEFAULT;
	CREATE TABLE summed (id int PRIMARY KEY, parent_id int);
	CREATE TABLE sourced (id int PRIMARY KEY, parent_id int);
	CREATE TABLE source (id int REFERENCES sourced);
	INSERT INTO summed VALUES (1, NULL);
	SELECT tree_attach('loose'), tree_attach('summed'), tree_attach('sourced'),
		tree_attach('parted', scope => '{k}');
	SELECT tree_add_total(t, 'n') FROM unnest('{loose,parted,summed}'::regclass[]) t;
	SELECT tree_add_total('sourced', 'n', source => 'source');
	ALTER TABLE summed_totals SET UNLOGGED;
	ALTER TABLE source SET UNLOGGED;}
);
for my $call (
	(map { "tree_check('$_')" } qw(loose parted sourced)),
	(
		map { "tree_total(json_populate_record(NULL::$_, '{\"k\": 1, \"id\": 1}'), 'n')" }
		  qw(loose parted)
	),
	"tree_node('loose', 1)",
	'tree_render(tree_top(NULL::loose), label => \'id\')')
{
	like(error_of($standby, "SELECT $call"), qr/ERROR:  0A000/, "unlogged: $call");
}
is(sql($standby, q{SELECT tree_total(s, 'n') FROM summed s}),
	1, 'a side table stays logged while its tree is');
is(
	sql(
		$standby, q{SELECT name FROM tree_rules('loose');
		SELECT encoding FROM tree_options('loose'); SELECT tbl FROM tree_health()}
	),
	"n\ninterval\nsourced",
	'unlogged: what reads only the catalogs works'
);

$primary->stop('immediate');
$standby->promote;
$_->has_upkeep($standby, 2, 'after promotion') for @trees;

done_testing();
