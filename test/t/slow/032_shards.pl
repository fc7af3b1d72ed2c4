# Tenants sharded over two servers: postgres_fdw partitions of a plain coordinator.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;
use Tree;

my $coordinator = new_server('coordinator');
my @shards = map { new_server("shard$_") } 0, 1;
my @trees = Tree->encodings('t', scope => '{tenant}');
my %columns = (
	interval => 'node ni_node',
	pmptt => 'left_bound bigint, right_bound bigint, level int, sibling_order int, '
	  . 'number_of_children int',
	nested_set => 'set_start bigint, set_end bigint, depth int'
);

# The twin is one unsharded table that gets the same writes.
my $twin = [ $coordinator, 'twin' ];
sql($coordinator, 'CREATE DATABASE twin');
sql(
	$_, join '',
	'CREATE EXTENSION nested_tree; CREATE EXTENSION amcheck;',
	map { $_->create_sql . $_->attach_sql } @trees
) for @shards, $twin;

sql($coordinator, 'CREATE EXTENSION nested_tree; CREATE EXTENSION postgres_fdw');
sql(
	$coordinator, qq{
	CREATE SERVER shard$_ FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
		host '@{[ $shards[$_]->host ]}', port '@{[ $shards[$_]->port ]}',
		dbname 'postgres', extensions 'nested_tree', batch_size '@{[ $_ ? 100 : 1 ]}');
	CREATE USER MAPPING FOR CURRENT_USER SERVER shard$_}
) for 0, 1;

for my $tree (@trees)
{
	my $table = $tree->name;

	sql(
		$coordinator, qq{
		CREATE TABLE $table (
			tenant int NOT NULL DEFAULT 0, id int, parent_id int,
			name text NOT NULL DEFAULT '', $columns{$tree->{encoding}}
		) PARTITION BY LIST (tenant)}
	);
	sql(
		$coordinator, qq{
		CREATE FOREIGN TABLE ${table}_$_ PARTITION OF $table FOR VALUES IN ($_, $_ + 2)
		SERVER shard$_ OPTIONS (table_name '$table')}
	) for 0, 1;

	for (
		[ 'inserts', $tree->fill_sql(200) ],
		[
			'COPY',
			"COPY $table (tenant, id, parent_id) FROM STDIN (FORMAT csv);\n"
			  . "2,1,\n3,1,\n2,2,1\n3,3,1\n3,2,1\n2,3,2\n\\.\n"
		],
		[
			'a move in one shard',
			"UPDATE $table SET parent_id = 8 WHERE tenant = 1 AND id = 3"
		],
		[ 'a move in both', "UPDATE $table SET parent_id = 7 WHERE id = 4" ],
		[
			'a swap with a child',
			"UPDATE $table SET parent_id = 16 - 15 * (id / 16) WHERE id IN (5, 16)"
		],
		[
			'a move that the coordinator evaluates',
			"UPDATE $table SET parent_id = 6 WHERE id = 22 AND random() < 2"
		],
		[ 'a delete', "DELETE FROM $table WHERE id = 13" ]
	  )
	{
		my ($what, $statement) = @$_;
		sql($_, $statement) for $coordinator, $twin;
		is(join('', map { sql($_, $tree->faults_sql) } @shards),
			'', "$table: sound shards after $what");
		is($tree->shape($coordinator),
			$tree->shape($twin), "$table: ... and the unsharded table's tree");
	}
	is_deeply(
		[ map { sql($_, "SELECT array_agg(DISTINCT tenant) FROM $table") } @shards ],
		[ '{0,2}', '{1,3}' ],
		"$table: each shard has its own tenants"
	);

	my $before = $tree->contents($coordinator);
	like(
		error_of($coordinator, "UPDATE $table SET parent_id = 3 WHERE id = 1"),
		qr/ERROR:  23514/,
		"$table: a cycle in one shard is refused"
	);
	like(
		error_of(
			$coordinator,
			"INSERT INTO $table (id, parent_id) VALUES (901, 900), (900, 1)"
		),
		qr/ERROR:  23503/,
		"$table: a child that is sent before its parent is refused"
	);
	like(
		error_of($coordinator, "SELECT tree_size(r) FROM $table r"),
		qr/ERROR:  55000/,
		"$table: the tools are for the shards"
	);
	is($tree->contents($coordinator), $before, "$table: ... and no shard has changed");
}

# The remote queries of a plan, and the foreign tables that it scans.
sub remote
{
	my $plan = sql($coordinator, $_[0]);
	return join ' | ', $plan =~ /Foreign Scan on public\.(\w+)/g,
	  $plan =~ /Remote SQL: .* WHERE (.*)/g,
	  $plan =~ /^ *(Filter: .*)/mg;
}

my $explain = 'EXPLAIN (VERBOSE, ANALYZE)';
my $subtree = 'SELECT id FROM t_interval WHERE tenant = 1 AND node <@';
my $node = sql($shards[1], 'SELECT node FROM t_interval WHERE tenant = 1 AND id = 8');
like(
	remote("$explain $subtree '$node'"),
	qr/^t_interval_1 \| [^|]*node OPERATOR\(public\.<@\) '\Q$node\E'[^|]*$/,
	'<@ is pushed down to one shard'
);
like(
	remote(
		qq{
		SET plan_cache_mode = force_generic_plan;
		PREPARE q AS
			SELECT id FROM t_interval WHERE tenant = \$1 AND node <@ \$2::ni_node;
		$explain EXECUTE q(1, '$node')}
	),
	qr/^t_interval_1 \| [^|]*node OPERATOR\(public\.<@\) \$[^|]*$/,
	'... also in a generic plan'
);
is(
	sql($coordinator, "$subtree '$node' ORDER BY id"),
	sql(
		$twin, q{
		WITH RECURSIVE below AS (
			SELECT 8 AS id UNION ALL
			SELECT t.id FROM t_interval t
			JOIN below ON (tenant, parent_id) = (1, below.id))
		SELECT id FROM below ORDER BY id}
	),
	'... and gives the rows of a recursive query'
);

# The shard's own log has the plan that it ran.
sql(
	$shards[1], q{
	ANALYZE;
	ALTER ROLE ALL SET session_preload_libraries = auto_explain;
	ALTER ROLE ALL SET auto_explain.log_min_duration = 0;
	ALTER ROLE ALL SET enable_seqscan = off}
);
sql($coordinator, "$subtree '$node'");
ok(
	$shards[1]
	  ->log_contains(qr/t_interval_(tenant_)?node_idx.*\n\s*Index Cond: .*node \S*>=/),
	'... which the shard finds as an index range'
);

like(
	remote(
		"$explain SELECT id FROM t_pmptt
		WHERE tenant = 2 AND left_bound BETWEEN 0 AND 9"
	),
	qr/^t_pmptt_0 \| [^|]*left_bound <= 9[^|]*$/,
	'a pmptt range is pushed down to one shard'
);
like(
	remote(
		"$explain SELECT id FROM t_nested_set
		WHERE tenant = 3 AND set_start BETWEEN 2 AND 9"
	),
	qr/^t_nested_set_1 \| [^|]*set_start <= 9[^|]*$/,
	'a nested_set range is pushed down to one shard'
);

done_testing();
