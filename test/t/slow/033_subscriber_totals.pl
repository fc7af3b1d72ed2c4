# On a subscriber a total is right or refused, by the manual's steps and by the wrong ones.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;

my $publisher = new_server('publisher', allows_streaming => 'logical');
my $subscriber = new_server('subscriber', conf => 'wal_retrieve_retry_interval = 50ms');
my ($pub, $sub, $name);

my %add = (
	n => q{SELECT tree_add_total('t', 'n');},
	heaviest => q{SELECT tree_add_total('t', 'heaviest', 'w', aggregate => 'max');},
	weight => q{SELECT tree_add_total('t', 'weight', 'w');},
	bytes => q{SELECT tree_add_total('t', 'bytes', 'size', 'files');});
my %value = (
	n => '1',
	heaviest => 'w',
	weight => 'w',
	bytes => '(SELECT sum(size) FROM files WHERE (files.tenant, folder) = (t.tenant, t.id))');

# A new pair of databases with the same empty tables, and then some rows on the publisher.
sub start
{
	my %case = @_;
	my $tables = qq{
		CREATE EXTENSION nested_tree;
		CREATE TABLE t (tenant int, id int, parent_id int, w int, PRIMARY KEY (tenant, id))
			@{[ $case{partitioned} ? 'PARTITION BY LIST (tenant);
				CREATE TABLE t0 PARTITION OF t FOR VALUES IN (0)' : '' ]};
		CREATE TABLE files (id serial PRIMARY KEY, tenant int, folder int, size int,
			FOREIGN KEY (tenant, folder) REFERENCES t);
		SELECT tree_attach('t', scope => '{tenant}');} . ($case{totals} // '');

	$name = $case{name};
	($pub, $sub) = ([ $publisher, $name ], [ $subscriber, $name ]);
	for my $db ($pub, $sub)
	{
		sql($db->[0], "CREATE DATABASE $name");
		sql($db, $tables);
	}
	fill(0);
	sql($pub, "CREATE PUBLICATION p $case{publication}");
	sql($sub,
		"CREATE SUBSCRIPTION $name CONNECTION '@{[ $publisher->connstr ]} dbname=$name'
		PUBLICATION p");
	return wait_for_copies();
}

sub fill
{
	my ($tenant) = @_;
	return sql(
		$pub, qq{
		INSERT INTO t SELECT $tenant, id, nullif(id / 2, 0) FROM generate_series(1, 15) id;
		INSERT INTO files (tenant, folder) SELECT tenant, id FROM t WHERE tenant = $tenant}
	);
}

sub wait_for_copies
{
	wait_until($sub, q{bool_and(srsubstate = 'r') FROM pg_subscription_rel});
	return catch_up();
}

sub refresh
{
	my ($options) = @_;
	sql($sub, "ALTER SUBSCRIPTION $name REFRESH PUBLICATION " . ($options // ''));
	return wait_for_copies();
}

sub catch_up
{
	return $publisher->wait_for_catchup($name, 'replay', $publisher->lsn('flush'));
}

my $round = 0;

sub write_on
{
	my ($db) = @_;
	$round++;
	return sql(
		$db, qq{
		INSERT INTO t SELECT tenant, 100 + $round, 9, $round FROM t WHERE id = 1;
		UPDATE t SET parent_id = 6 + $round % 2 WHERE id = 4;
		UPDATE t SET w = $round WHERE id = 11;
		UPDATE files SET size = $round * folder WHERE folder % 3 = $round % 3}
	);
}

sub write_and_catch_up
{
	write_on($pub);
	return catch_up();
}

# The subscriber's totals are what a recursive query over the publisher's rows gives.
sub are_right
{
	my ($when, @totals) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	for my $total (@totals)
	{
		my $result = $total eq 'heaviest' ? 'max(value)' : 'coalesce(sum(value), 0)';
		my $sums = qq{
			WITH RECURSIVE up AS (
				SELECT tenant, id, parent_id, $value{$total} AS value FROM t
				UNION ALL
				SELECT t.tenant, t.id, t.parent_id, value
				FROM up JOIN t ON (t.tenant, t.id) = (up.tenant, up.parent_id))
			SELECT tenant, id, $result FROM up GROUP BY 1, 2 ORDER BY 1, 2};

		is( sql($sub, "SELECT tenant, id, tree_total(t, '$total') FROM t ORDER BY 1, 2"),
			sql($pub, $sums),
			"$name: $total is right $when");
	}
	return;
}

sub is_refused
{
	my ($when, $total, $reason) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return like(
		error_of($sub, "SELECT tree_total(t, '$total') FROM t WHERE id = 1"),
		qr/ERROR:  55000: total "$total" .*\nDETAIL: .*$reason.*\nHINT: /,
		"$name: $total is refused $when");
}

sub problems
{
	return sql($sub, 'SELECT DISTINCT problem FROM tree_health()');
}

sub finish
{
	return sql($sub, "DROP SUBSCRIPTION $name");
}

my $no_sums = 'publisher has sent no sums';

start(name => 'everything', publication => 'FOR ALL TABLES');

sql($sub, $add{bytes});
is_refused('before the publisher has it', 'bytes', 't_totals');
sql($pub, $add{bytes});
refresh();
are_right('while there is nothing to add', 'bytes');

# The side table is empty, so nothing there tells that the publisher lacks this one.
sql($sub, $add{n});
is_refused('before the publisher has it', 'n', $no_sums);
write_and_catch_up();
is_refused('while others are written', 'n', $no_sums);
are_right('meanwhile', 'bytes');
sql($pub, $add{n});
catch_up();
are_right('as a further total', 'n', 'bytes');
write_and_catch_up();
are_right('after writes', 'n', 'bytes');
is(problems() . sql($sub, q{SELECT * FROM tree_check('t')}), '', 'the subscriber is sound');

sql($pub, $add{weight});
write_on($pub);
wait_until($sub, "apply_error_count > 0 FROM pg_stat_subscription_stats WHERE subname = '$name'");
sql($sub, $add{weight});
catch_up();
are_right('if the publisher had it first', 'weight', 'n');

sql($pub, q{ALTER TABLE files DISABLE TRIGGER USER; UPDATE files SET size = 7;
	ALTER TABLE files ENABLE TRIGGER USER; SELECT tree_rebuild('t')});
catch_up();
are_right('after a rebuild on the publisher', 'bytes');

sql($sub, "ALTER SUBSCRIPTION $name DISABLE");
write_on($pub);
like(
	error_of($sub, "SET client_min_messages = notice; SELECT tree_rebuild('t'); $add{n}"),
	qr/NOTICE: .* left to its publisher/,
	'a subscriber says that it does not count');
for my $write (
	'INSERT INTO t VALUES (0, 99, 1)',
	'UPDATE files SET size = size + 1',
	'TRUNCATE files', 'TRUNCATE t_totals')
{
	like(error_of($sub, $write), qr/ERROR:  55000: .* on a subscriber/, "$write is refused");
}
sql($sub, "ALTER SUBSCRIPTION $name ENABLE");
write_and_catch_up();
are_right('after a rebuild on the subscriber', 'n', 'bytes');

# Slots that the publisher does not have, as a count on the subscriber would leave.
sql($sub, q{SET session_replication_role = replica;
	INSERT INTO t_totals (tenant, id, slot, n) VALUES (0, 1, 1, 14)});
like(sql($sub, q{SELECT * FROM tree_check('t')}), qr/wrong total/, 'a stray slot is found');
sql($pub, 'TRUNCATE t_totals');
catch_up();
are_right('after TRUNCATE of the side table on the publisher', 'n', 'bytes');

like(
	error_of($sub, q{SELECT tree_drop_total('t', 'weight')}),
	qr/ERROR:  55000: .*\n.*\nHINT:  Drop it on the publisher first/,
	'the subscriber cannot drop a total first');
sql($pub, q{SELECT tree_drop_total('t', 'weight')});
write_and_catch_up();
is_refused('once the publisher has dropped it', 'weight', $no_sums);
sql($sub, q{SELECT tree_drop_total('t', 'weight')});
write_and_catch_up();
are_right('after another was dropped', 'n', 'bytes');

sql($_, $add{weight}) for $sub, $pub;
write_and_catch_up();
are_right('when it is added again', 'weight');

sql($sub, $add{heaviest});
is_refused('before the publisher has it', 'heaviest', $no_sums);
sql($pub, "$add{heaviest} UPDATE t SET w = 0 WHERE w = $round");
catch_up();
are_right('after the greatest value has gone', 'heaviest');

sql($pub, "SELECT tree_drop_total('t', '$_')") for keys %add;
write_and_catch_up();
is_refused('once the publisher has dropped all', 'n', $no_sums);
sql($sub, "SELECT tree_drop_total('t', '$_')") for keys %add;

sql($_, $add{n}) for $sub, $pub;
refresh('WITH (copy_data = false)');
write_and_catch_up();
is_refused('if its sums were not copied', 'n', 'without the rows');
sql($sub, "SELECT tree_drop_total('t', 'n'); $add{n}");
refresh();
write_and_catch_up();
are_right('once they are', 'n');

finish();
write_on($sub);
$round--;
write_on($pub);
are_right('when the subscriber has taken over', 'n');

# A publication that names its tables, and at first too few.
start(name => 'named', publication => 'FOR TABLE t', totals => $add{n} . $add{bytes});
write_and_catch_up();
is_refused('without the side table', 'n', 't_totals');
is(problems(), 'unreplicated totals', 'tree_health lists that');

sql($pub, 'ALTER PUBLICATION p ADD TABLE t_totals');
refresh();
are_right('with the side table', 'n');
is_refused('without its source', 'bytes', 'files');

my $blocker = $subscriber->background_psql($name);
$blocker->query_safe('BEGIN; LOCK files IN SHARE MODE');
sql($pub, 'ALTER PUBLICATION p ADD TABLE files');
sql($sub, "ALTER SUBSCRIPTION $name REFRESH PUBLICATION");
is_refused('during the copy', 'bytes', 'still copying');
$blocker->quit;
wait_for_copies();
write_and_catch_up();
are_right('with all tables', 'n', 'bytes');
is(problems(), '', 'tree_health is content');
finish();

# What was refused is counted when the subscriber takes over.
start(name => 'too_few', publication => 'FOR TABLE t, files', totals => $add{n} . $add{bytes});
write_and_catch_up();
is_refused('without the side table', 'n', 't_totals');
finish();
are_right('after DROP SUBSCRIPTION', 'n', 'bytes');

start(name => 'unsent', publication => 'FOR ALL TABLES', totals => $add{n});
sql($sub, $add{weight});
write_and_catch_up();
is_refused('while the publisher lacks it', 'weight', $no_sums);
finish();
are_right('after DROP SUBSCRIPTION', 'n', 'weight');

for my $via_root (qw(false true))
{
	start(
		name => "parted_$via_root",
		partitioned => 1,
		totals => $add{n},
		publication => "FOR ALL TABLES WITH (publish_via_partition_root = $via_root)");
	sql($_, $add{bytes}) for $sub, $pub;
	sql($_, 'CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1)') for $sub, $pub;
	fill(1);
	refresh();
	write_and_catch_up();
	are_right('with a new partition', 'n', 'bytes');
	finish();
}

done_testing;
