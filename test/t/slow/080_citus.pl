# Trees and graphs in tables that Citus distributes, on a coordinator and two workers.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;
use Tree;

my $coordinator = new_server('coordinator');

plan skip_all => 'Citus is not installed for this server; NT_CITUS can name a build'
  if !sql($coordinator, q{SELECT count(*) FROM pg_available_extensions WHERE name = 'citus'});

my $host = $coordinator->host;
my $conf = qq{
	shared_preload_libraries = citus
	citus.enable_statistics_collection = off
	citus.enable_unsafe_triggers = on
	citus.local_hostname = '$host'
	citus.shard_count = 2
	max_prepared_transactions = 50
	wal_level = logical
	max_wal_senders = 10
	wal_retrieve_retry_interval = 100ms};

$coordinator->append_conf('postgresql.conf', $conf);
$coordinator->restart;
my @workers = map { new_server("worker$_", conf => $conf) } 1, 2;

sql($_, 'CREATE EXTENSION citus') for $coordinator, @workers;
sql($coordinator, "SELECT citus_set_coordinator_host('$host', ${\ $coordinator->port})");
sql($coordinator, "SELECT citus_add_node('$host', ${\ $_->port})") for @workers;
sql($coordinator, 'CREATE EXTENSION nested_tree; CREATE SCHEMA here');
note sql($coordinator, 'SELECT citus_version()');

sub run { return sql($coordinator, $_[0]); }

# Asserts that a statement is 0A000 and names Citus.  Returns the statements in its hint.
sub refused
{
	my ($statement, $before) = @_;
	my $error = error_of($coordinator, ($before // '') . $statement);

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	like($error, qr/ERROR:  0A000: .*Citus.*\n(DETAIL: .*\n)?HINT: /,
		'refused: ' . $statement =~ s/\s+/ /gr);
	my ($hint) = $error =~ /^HINT: (.*)/m;
	return ($hint // '') =~ /(SELECT .*?\);)/g;
}

# The tenants 0 and 1 of a sample share a shard, and this one lies in the other.
run('CREATE TABLE placed (tenant int); SELECT create_distributed_table($$placed$$, $$tenant$$)');
my $far = run(q{
	SELECT min(t) FROM generate_series(2, 99) t
	WHERE get_shard_id_for_distribution_column('placed', t)
		<> get_shard_id_for_distribution_column('placed', 0)});

# The audit runs on a copy of the rows, and tree_check in each shard.
sub is_sound
{
	my ($tree, $when) = @_;
	my $table = $tree->name;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is(
		run(qq{
			CREATE TEMP TABLE $table AS SELECT * FROM public.$table;
			SELECT 'empty' WHERE NOT EXISTS (SELECT FROM $table);
			${\ $tree->audit_sql}
			SELECT * FROM run_command_on_shards('public.$table',
				'SELECT count(*) FROM tree_check(%L)') WHERE result <> '0';}),
		'', "$table: sound $when");
}

sub is_healthy
{
	my ($when) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is(
		join('',
			map { sql($_, q{SELECT * FROM tree_health() WHERE problem <> 'distributed'}) }
			  $coordinator, @workers),
		'', "all servers are healthy $when");
}

# Each reading tool, with a row that is looked up and with the table's alias.
sub reads_sql
{
	my ($tree) = @_;
	my $table = $tree->name;
	my $row = sub { "tree_row(NULL::$table, $_[0], '{\"tenant\": ${\ ($_[1] // 0)}}')" };
	my ($item, $top) = ($row->(2), 'tree_top(' . $row->(2) . ')');
	my @calls = (
		map({ "tree_$_($item)" }
			qw(children descendants leaves siblings is_leaf size render json roots walk)),
		map({ "tree_$_($top)" } qw(children descendants render roots)),
		map({ "tree_$_(${\ $row->(82)})" } qw(ancestors depth path)),
		"tree_descendants($item, 2, order_by => 'name DESC')",
		"tree_descendants($item, match => '{\"id\": [2, 6, 7, 18]}')",
		"tree_walk($item, 3, 2, 5, after => 6, label => 'name')",
		"tree_find($item, ARRAY[md5('6'), md5('18')])",
		"tree_glob($item, '**/a*')",
		map {
			my $other = $row->(@$_);
			("tree_is_descendant($other, $item, true)", "tree_common_ancestor($other, $item)");
		} [18], [3], [ 2, $far ]);

	return join('', map { "SELECT $_;\n" } @calls) . $tree->reads_sql(2) . qq{
		SELECT r.tenant, r.id FROM $table r JOIN $table p USING (tenant)
		WHERE p.id = 7 AND tree_is_descendant(r, p) ORDER BY 1, 2;};
}

# The tools give what they give for the same rows in a table that is not distributed.
sub reads_right
{
	my ($tree, $when) = @_;
	my $table = $tree->name;
	my $here = 'SET search_path = here, public;';

	run($here . $tree->create_sql
		  . $tree->attach_sql
		  . "SET session_replication_role = replica;
			INSERT INTO $table SELECT * FROM public.$table;");
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is(run(reads_sql($tree)), run($here . reads_sql($tree)), "$table: the tools read $when");
	return run("DROP TABLE here.$table");
}

my %scope = (scope => '{tenant}');
my @trees = (
	Tree->encodings('t', %scope),
	Tree->new(sorted => { encoding => 'interval', order_by => 'name', %scope }));

# The rows that were there stay behind on the coordinator, where nothing may read them.
for my $tree (@trees)
{
	my $table = $tree->name;

	run($tree->sample_sql . qq{
		INSERT INTO $table (tenant, id, parent_id, name)
		SELECT $far, id, nullif(id / 3, 0), 'far' FROM generate_series(1, 30) id});
	my $shape = $tree->shape($coordinator);
	run("SELECT create_distributed_table('$table', 'tenant')");
	is($tree->shape($coordinator), $shape, "$table: distributing keeps the order");
	run($tree->writes_sql(1) . qq{
		UPDATE $table SET parent_id = 7 WHERE id = 5;
		COPY $table (tenant, id, parent_id) FROM STDIN CSV;\n0,501,500\n0,500,6\n$far,500,6\n\\.\n});
	is_sound($tree, 'after writes');
	like(
		error_of($coordinator, "UPDATE $table SET parent_id = 3 WHERE id = 1"),
		qr/23514/, "$table: a cycle is refused");
	reads_right($tree, 'the shards');
}

# Rows of two shards can have the same address.
my ($twins) = Tree->new(twins => { encoding => 'nested_set', %scope });
run($twins->create_sql . $twins->attach_sql . qq{
	SELECT create_distributed_table('twins', 'tenant');
	INSERT INTO twins (tenant, id) VALUES (0, 1), ($far, 1)});
is( run(qq{
		SELECT count(DISTINCT ctid) FROM twins;
		SELECT tree_is_descendant(a, b, true), tree_common_ancestor(a, b) IS NULL
		FROM tree_row(NULL::twins, 1, '{"tenant": 0}') a,
			tree_row(NULL::twins, 1, '{"tenant": $far}') b}),
	"1\nf|t",
	'rows of two shards are never the same row');

my $below = q{node <@ tree_node('t_interval', 7, '{"tenant": 0}')};
my $move = 'UPDATE t_interval SET parent_id = 8 WHERE tenant = 0 AND id = 7;';
is( run("BEGIN; $move SELECT id FROM t_interval WHERE tenant = 0 AND $below ORDER BY id"),
	run(q{
		WITH RECURSIVE r AS (
			SELECT id FROM t_interval WHERE tenant = 0 AND id = 7
			UNION SELECT c.id FROM t_interval c JOIN r ON c.parent_id = r.id WHERE tenant = 0)
		SELECT id FROM r ORDER BY id}),
	'tree_node works in a query that is sent to a shard, and sees its transaction');
like(
	run(qq{
		ANALYZE t_interval;
		SET citus.propagate_set_commands = local; BEGIN; SET LOCAL enable_seqscan = off;
		EXPLAIN SELECT id FROM t_interval WHERE tenant = 0 AND $below}),
	qr/Task Count: 1\b.*Index Cond: [^\n]*node >=/s,
	'the operator is an index range in one shard');
refused("SELECT id FROM t_interval WHERE $below");
refused(qq{SELECT id FROM t_interval t WHERE $_ tree_is_descendant(t,
	tree_row(NULL::t_interval, 7, '{"tenant": 0}'))}) for '', 'tenant = 0 AND';
refused(q{SELECT tree_common_ancestor(t, tree_row(NULL::t_interval, 7, '{"tenant": 0}'))
	FROM t_interval t WHERE tenant = 0});

# Shards that move.
my $round = 1;
for my $mode (qw(block_writes force_logical))
{
	my @contents = map { $_->contents($coordinator) } @trees;

	run(qq{
		SELECT citus_move_shard_placement(p.shardid, p.nodename, p.nodeport,
			n.nodename, n.nodeport, shard_transfer_mode => '$mode')
		FROM pg_dist_shard_placement p, pg_dist_node n
		WHERE shardid = get_shard_id_for_distribution_column('t_interval', 0)
			AND n.groupid <> 0 AND n.nodeport <> p.nodeport;
		CALL citus_cleanup_orphaned_resources()});
	is_deeply([ map { $_->contents($coordinator) } @trees ],
		\@contents, "a move by $mode keeps the rows");
	$round++;
	for my $tree (@trees)
	{
		run($tree->writes_sql($round));
		is_sound($tree, "after a move by $mode");
	}
	is_healthy("after a move by $mode");
}

# What cannot be done says so, and its hint works.
my ($interval) = grep { $_->name eq 't_interval' } @trees;
my $match = q{match => '{"tenant": 0}'};
my $contents = $interval->contents($coordinator);

refused("SELECT $_")
  for "tree_move('t_interval', 5, 4, $match)", "tree_copy('t_interval', 5, 4, $match)",
  "tree_delete('t_interval', 5, 'cascade', $match)",
  "tree_from_json('t_interval', '{\"id\": 900}', 5, $match)",
  "tree_make_path(tree_top(NULL::t_interval), '{a}', $match)",
  "tree_rebuild_subtree('t_interval', 5, $match)", "tree_resize('t_pmptt', 11, 20)",
  "tree_add_total('t_interval', 'n')", "tree_add_inherited('t_interval', 'name', '''x''')";
for my $function (qw(tree_check tree_rebuild))
{
	my ($on_shards) = refused("SELECT $function('t_interval')");
	like(run($on_shards), qr/\A\d+\|t\|0\n\d+\|t\|0\z/, "$function runs in each shard");
}
is($interval->contents($coordinator), $contents, 'none of that has changed a row');
is(run(q{SELECT problem FROM tree_health() WHERE tbl = 't_interval'::regclass}),
	'distributed', 'tree_health says that it cannot see the shards');

my ($late) = Tree->new(late => { encoding => 'interval', %scope });
run($late->create_sql . q{SELECT create_distributed_table('late', 'tenant');} . $late->fill_sql(20));
refused(q{CALL tree_attach_concurrently('late', scope => '{tenant}')});
run(join '', refused($late->attach_sql), $late->attach_sql,
	q{SELECT create_distributed_table('late', 'tenant')});
is_sound($late, 'when it is attached by way of the hint');

run(join '', refused("SELECT tree_move('late', 5, 4, $match)"), "SELECT tree_move('late', 5, 4, $match)");
is(run(q{SELECT tree_depth(l) FROM late l WHERE id = 5 ORDER BY tenant; SELECT tree_check('late')}),
	"3\n2", 'a table that is local again has its tree');

run(q{SELECT tree_add_total('late', 'n')});
refused("SELECT $_")
  for q{create_distributed_table('late', 'tenant')}, q{create_reference_table('late')},
  q{citus_add_local_table_to_metadata('late')};
run(q{SELECT tree_drop_total('late', 'n')});

like(
	error_of($coordinator, q{SELECT create_distributed_table('late', 'id')}),
	qr/0A000: cannot create foreign key constraint/,
	'the key of a tree keeps Citus from distributing it outside the scope');

# Tables that lie in one shard, or in one with copies.
for my $way (q{citus_add_local_table_to_metadata('late')}, q{create_distributed_table('late', NULL)})
{
	run("SELECT $way; UPDATE late SET parent_id = 11 - parent_id % 2 WHERE id = 2 OR id = 20");
	is_sound($late, "after $way");
	is( run(qq{SELECT tree_size(tree_row(NULL::late, 1, '{"tenant": 0}'))}),
		run(q{SELECT tree_size(l) FROM late l WHERE tenant = 0 AND id = 1}),
		'the tools read that shard');
	run(join '', refused("SELECT tree_move('late', 5, 4, $match)"));
}
refused(q{SELECT create_reference_table('late')});
run(q{TRUNCATE late; SELECT create_reference_table('late')});
run(join '', refused('INSERT INTO late (id) VALUES (1)'), 'INSERT INTO late (id) VALUES (1)');

# Inherited columns, and changes of schema, which each shard follows for itself.
my ($ruled) = Tree->new(ruled => { encoding => 'interval', order_by => 'name', %scope });
my $wrong_paths = q{
	SELECT c.id FROM ruled c LEFT JOIN ruled p ON p.tenant = c.tenant AND p.id = c.parent_id
	WHERE c.path IS DISTINCT FROM coalesce(p.path, '') || '/' || c.name};

run($ruled->sample_sql . q{
	ALTER TABLE ruled ADD path text;
	SELECT tree_add_inherited('ruled', 'path', $$coalesce(parent.path, '') || '/' || name$$);
	SELECT create_distributed_table('ruled', 'tenant', colocate_with => 'none')});
for my $change (
	$ruled->writes_sql(1),
	'ALTER TABLE ruled ALTER id TYPE bigint, ALTER parent_id TYPE bigint',
	'ALTER TABLE ruled ALTER name TYPE varchar(50) USING reverse(name)',
	q{ALTER TABLE ruled DISABLE TRIGGER USER; UPDATE ruled SET parent_id = 2 WHERE id = 3;
	ALTER TABLE ruled ENABLE TRIGGER USER},
	q{SELECT alter_distributed_table('ruled', shard_count => 3, cascade_to_colocated => false);
	ALTER TABLE ruled ADD FOREIGN KEY (tenant, parent_id) REFERENCES ruled;
	UPDATE ruled SET parent_id = 1 WHERE id = 3})
{
	my $when = 'after ' . substr($change =~ s/\s+/ /gr, 0, 45);

	run($change);
	is_sound($ruled, $when);
	is(run($wrong_paths), '', "the inherited column is right $when");
}
like(
	error_of($coordinator, q{
		BEGIN; ALTER TABLE ruled DISABLE TRIGGER USER; UPDATE ruled SET parent_id = 3 WHERE id = 1;
		ALTER TABLE ruled ENABLE TRIGGER USER}),
	qr/ERROR:  23514/,
	'a shard that cannot be mended fails the command');
like(error_of($coordinator, 'DROP INDEX ruled_tenant_parent_id_node_idx'),
	qr/2BP01/, 'an index that upkeep needs stays');
is_healthy('after changes of schema');

# Policies apply, and one of them holds a call up between two of its queries.
run(q{
	CREATE ROLE reader LOGIN; GRANT SELECT ON ruled TO reader;
	CREATE FUNCTION shown(id bigint) RETURNS boolean LANGUAGE plpgsql AS $$
	BEGIN
		IF id = 7 THEN PERFORM pg_advisory_xact_lock_shared(7); END IF;
		RETURN id <> 6;
	END $$;
	SELECT create_distributed_function('shown(bigint)');
	ALTER TABLE ruled ENABLE ROW LEVEL SECURITY;
	CREATE POLICY shown ON ruled USING (shown(id))});
my $children = q{SET ROLE reader;
	SELECT id FROM tree_children(tree_row(NULL::ruled, 2, '{"tenant": 0}')) ORDER BY id;};
is(run($children), "7\n8", 'a policy hides a row from the tools');

my $port = run(q{
	SELECT nodeport FROM pg_dist_shard_placement
	WHERE shardid = get_shard_id_for_distribution_column('ruled', 0)});
my ($worker) = grep { $_->port == $port } @workers;
my $holder = $worker->background_psql('postgres');
my $reader = $coordinator->background_psql('postgres', on_error_stop => 0);

$holder->query_safe('SELECT pg_advisory_lock(7)');
$reader->query_until(qr/started/, "\\echo started\n$children\n");
wait_until($worker, q{count(*) > 0 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted});
run('UPDATE ruled SET parent_id = 1 WHERE tenant = 0 AND id = 2');
$holder->quit;
like(scalar $reader->query('\echo :LAST_ERROR_SQLSTATE'),
	qr/40001/, 'a call whose row is moved meanwhile is to be retried');
$reader->quit;

run(q{SELECT tree_detach('ruled', drop_columns => true, drop_rules => true)});
is(error_of($coordinator, 'UPDATE ruled SET parent_id = 3 WHERE id = 1'),
	'', 'detaching ends the upkeep in the shards');

# A second tree in one table.
run(q{
	CREATE TABLE staff (tenant int, id int, parent_id int, mentor int, PRIMARY KEY (tenant, id));
	SELECT tree_attach('staff', scope => '{tenant}');
	SELECT tree_attach('staff', parent => 'mentor', scope => '{tenant}',
		columns => '{"node": "mentor_node"}');
	SELECT create_distributed_table('staff', 'tenant');
	INSERT INTO staff VALUES (0, 1, NULL, 3), (0, 2, 1, NULL), (0, 3, 1, 2)});
is( run(q{
		SELECT tree_depth(s), tree_depth(s, tree => 'mentor'), tree_size(s, tree => 'mentor')
		FROM tree_row(NULL::staff, 3, '{"tenant": 0}') s}),
	'2|2|2',
	'each tree of a table is kept');

# Partitions.
my $family = 'FROM generate_series(0, 3) t, generate_series(1, 7) i';
run(qq{
	CREATE TABLE yearly (tenant int, year int, id int, parent_id int, PRIMARY KEY (tenant, year, id))
		PARTITION BY LIST (year);
	CREATE TABLE yearly_1 PARTITION OF yearly FOR VALUES IN (1);
	SELECT tree_attach('yearly', scope => '{tenant,year}');
	SELECT create_distributed_table('yearly', 'tenant');
	CREATE TABLE yearly_2 PARTITION OF yearly FOR VALUES IN (2);
	INSERT INTO yearly SELECT t, y, i, nullif(i / 2, 0) $family, generate_series(1, 2) y;
	CREATE TABLE yearly_3 (LIKE yearly);
	INSERT INTO yearly_3 SELECT t, 3, i, nullif(i / 2, 0) $family});
my $attach = 'ALTER TABLE yearly ATTACH PARTITION yearly_3 FOR VALUES IN (3)';
refused($attach);
run("ALTER TABLE yearly_3 ADD PRIMARY KEY (tenant, year, id), DROP node;
	SELECT tree_attach('yearly_3', scope => '{tenant,year}'); $attach;
	UPDATE yearly SET parent_id = 3 WHERE id = 4");
is( run(q{
		SELECT tree_size(tree_row(NULL::yearly, 3, jsonb_build_object('tenant', 2, 'year', y)))
		FROM generate_series(1, 3) y;
		SELECT DISTINCT result FROM run_command_on_shards('yearly', 'SELECT count(*) FROM tree_check(%L)')}),
	"4\n4\n4\n0",
	'old, new and attached partitions have upkeep');
is_healthy('with partitions');
is(error_of($coordinator, q{SELECT tree_detach('yearly')}), '', 'all their triggers can be dropped');

# Graphs.
my $edges = sub {
	return "CREATE TABLE $_[0] (tenant int NOT NULL, parent_id int, child_id int);";
};
my %graphs = (
	edges => q{create_distributed_table('edges', 'tenant')},
	copied => q{create_reference_table('copied')});
for my $table (sort keys %graphs)
{
	run($edges->($table) . qq{
		SELECT dag_attach('$table', scope => '{tenant}');
		INSERT INTO $table VALUES (0, 1, 9);
		SELECT $graphs{$table};
		DELETE FROM $table;
		INSERT INTO $table VALUES (0, 1, 2), (0, 1, 3), (0, 2, 4), (0, 3, 4), ($far, 4, 1)});
	is( run(qq{
			SELECT * FROM dag_descendants('$table', 1, $match) ORDER BY 1;
			SELECT count(*) FROM dag_ancestors('$table', 4, $match);
			SELECT dag_is_descendant('$table', 4, 1, $match), dag_is_descendant('$table', 1, 4, $match);
			SELECT quantity FROM dag_explode('$table', 1, $match) WHERE id = 4}),
		"2|1\n3|1\n4|2\n3\nt|f\n2",
		"$table: the walks read the shards");
	like(error_of($coordinator, "INSERT INTO $table VALUES (0, 4, 1)"),
		qr/23514/, "$table: a cycle is refused");
}
refused(q{SELECT dag_attach('edges', scope => '{tenant}')});
like(run((refused(q{SELECT dag_check('edges')}))[0]),
	qr/\A\d+\|t\|0\n\d+\|t\|0\z/, 'dag_check runs in each shard');
is(error_of($coordinator, q{SELECT dag_detach('edges'); INSERT INTO edges VALUES (0, 4, 1)}),
	'', 'detaching ends the guard in the shards');

run($edges->('split') . q{
	SELECT dag_attach('split', scope => '{tenant}');
	SELECT create_distributed_table('split', 'child_id')});
run(join '', refused('INSERT INTO split VALUES (0, 1, 2)'), 'INSERT INTO split VALUES (0, 1, 2)');

done_testing;
