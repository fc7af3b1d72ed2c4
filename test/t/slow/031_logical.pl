# Logical replication carries the tree columns as plain values.  The subscriber's
# triggers stay quiet meanwhile, and keep the tree once it is written to itself.
use strict;
use warnings FATAL => 'all';

use JSON::PP;
use Servers;
use Test::More;
use Tree;

my $publisher = new_server(
	'publisher',
	allows_streaming => 'logical',
	conf => 'logical_decoding_work_mem = 64kB'
);
my $subscriber = new_server(
	'subscriber', conf => q{
	max_worker_processes = 16
	max_logical_replication_workers = 12
	wal_retrieve_retry_interval = 50ms}
);
my @trees = (
	Tree->variants,
	Tree->pairs,
	Tree->new(
		switched => {
			encoding => 'interval',
			gapless => JSON::PP::true,
			unique_index => JSON::PP::true
		}
	)
);
my @late = Tree->encodings('late');
my $extensions = 'CREATE EXTENSION nested_tree; CREATE EXTENSION amcheck;';
my $deferred = 'DEFERRABLE INITIALLY DEFERRED';

sql(
	$publisher,
	join '',
	$extensions,
	(map { $_->sample_sql($deferred) } @trees),
	(map { $_->create_sql . $_->fill_sql(200) } @late),
	'CREATE PUBLICATION everything FOR ALL TABLES'
);

# One subscriber has the publisher's schema from a dump, and one attached its own.
my %options = (
	dumped => 'binary = false, streaming = off',
	attached => 'binary = true, streaming = on'
);
my @names = sort keys %options;
my $schema = $publisher->backup_dir . '/schema.sql';
sql($subscriber, "CREATE DATABASE $_") for @names;
run_program(qw(pg_dump --schema-only --no-publications --no-sync -f),
	$schema, $publisher->connstr('postgres'));
sql([ $subscriber, 'dumped' ], "\\i $schema");
sql(
	[ $subscriber, 'attached' ],
	join '', $extensions,
	(map { $_->create_sql . $_->attach_sql } @trees),
	map { $_->create_sql } @late
);

for my $name (@names)
{
	sql(
		[ $subscriber, $name ], qq{
		CREATE SUBSCRIPTION $name
		CONNECTION '@{[ $publisher->connstr ]} dbname=postgres'
		PUBLICATION everything WITH ($options{$name})}
	);
	wait_until([ $subscriber, $name ],
		q{bool_and(srsubstate = 'r') FROM pg_subscription_rel});
}

sub catch_up
{
	my $lsn = $publisher->lsn('flush');
	$publisher->wait_for_catchup($_, 'replay', $lsn) for @names;
	return;
}

sub all_arrive
{
	my ($when, @tables) = @_;
	catch_up();
	for my $tree (@tables)
	{
		my $contents = $tree->contents($publisher);
		$tree->holds([ $subscriber, $_ ], $contents, "in $_ $when") for @names;
	}
	return;
}

all_arrive('after the first copy', @trees);

# Swaps and shifts must come in an order that the unique indexes there accept.
for my $tree (@trees)
{
	my $table = $tree->name;
	sql(
		$publisher,
		$tree->writes_sql(1) . qq{
		UPDATE $table SET parent_id = CASE id WHEN 5 THEN 15 ELSE 1 END
		WHERE id IN (5, 15);
		UPDATE $table SET parent_id = 15 - parent_id WHERE parent_id IN (7, 8);
		UPDATE $table SET name = reverse(name) WHERE id < 30;
		BEGIN;
		INSERT INTO $table (id, parent_id) VALUES (5001, 5000);
		UPDATE $table SET parent_id = 5000 WHERE tenant = 0 AND id = 6;
		INSERT INTO $table (id, parent_id) VALUES (5000, 3);
		COMMIT;
		SELECT tree_delete('$table', 10, 'promote', '{"tenant": 0}');
		INSERT INTO $table (id, parent_id)
		SELECT 10000 + id, id FROM $table
		WHERE tenant = 0 AND id <= 150 AND tree_depth($table) < 8;}
	);
	sql($publisher, qq{SELECT tree_move('$table', 1, 2, 'before', '{"tenant": 0}')})
	  unless $tree->{order_by};
	sql($publisher, "UPDATE $table SET tenant = 2 WHERE tenant = 1") if $tree->{scope};
}
all_arrive('after moves', @trees);
wait_until($publisher,
	q{stream_txns > 0 FROM pg_stat_replication_slots WHERE slot_name = 'attached'});

sql($publisher, "SELECT tree_rebuild('$_->{name}')") for @trees;
all_arrive('after a rebuild', @trees);

# Under a plain index two rows can share a position for a moment, which a unique one on
# a subscriber would refuse.  So the subscribers switch first.
my ($switched) = grep { $_->name eq 'switched' } @trees;
my $reorder = q{SELECT tree_move('switched', 8, 6, 'before');
	SELECT tree_move('switched', 6, 8, 'before');};
for my $db ((map { [ $subscriber, $_ ] } @names), $publisher)
{
	sql(
		$db, q{
		CREATE INDEX CONCURRENTLY switched_position_idx ON switched (node);
		DROP INDEX CONCURRENTLY switched_node_idx}
	);
	sql($publisher,
		q{UPDATE switched SET parent_id = 2 WHERE id IN (6, 7, 8);} . $reorder);
	all_arrive('as each side switches to a plain index', $switched);
}

# Dimensions are schema, which is not replicated: each side is told them.
my ($resized) = Tree->new(
	plain_pmptt => { encoding => 'pmptt', max_depth => 11, max_children => 30 });
sql($publisher, q{SELECT tree_resize('plain_pmptt', 11, 30)});
catch_up();
sql(
	[ $subscriber, $_ ],
	q{BEGIN; SELECT tree_detach('plain_pmptt');}
	  . $resized->attach_sql('adopt => true')
	  . 'COMMIT'
) for @names;
all_arrive('after a resize', $resized);
@trees = map { $_->name eq $resized->name ? $resized : $_ } @trees;

# A table that is being replicated is attached on the subscriber first.
for my $tree (@late)
{
	like(
		error_of($publisher, $tree->attach_sql('rewrite => true')),
		qr/ERROR:  0A000: .* published/,
		"$tree->{name}: a rewrite is refused"
	);
	sql([ $subscriber, $_ ], $tree->attach_sql) for @names;
	sql($publisher, $tree->attach_sql . $tree->writes_sql(1));
}
all_arrive('after attaching while it is replicated', @late);

for my $name (@names)
{
	sql([ $subscriber, $name ], "DROP SUBSCRIPTION $name");
	$_->has_upkeep([ $subscriber, $name ], 2, "in $name after the switch")
	  for @trees, @late;
}
ok(!$subscriber->log_contains(qr/ERROR:/), 'the subscriber met no error');

done_testing();
