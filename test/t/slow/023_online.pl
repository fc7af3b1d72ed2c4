# An online attach survives a crash, and a dump and restore, at every stage; and
# a subscriber follows it.
use strict;
use warnings FATAL => 'all';

use IPC::Run;
use Servers;
use Test::More;
use Tree;

my $online = bridge('online');
my ($tree) = Tree->new(t => { encoding => 'interval' });
my $call = q{CALL tree_attach_concurrently('t', initial_order => 'name', batch_rows => 7);};
my $table = $tree->create_sql =~ s/FOREIGN KEY .*\);/CHECK (public.count_write()));/sr;
my $rows = 'SELECT tenant, id, parent_id, name FROM t ORDER BY id';

my $server = new_server('main', allows_streaming => 'logical');
sql($server, 'CREATE DATABASE blank');
sql([ $server, 'blank' ],
	'CREATE EXTENSION nested_tree; CREATE EXTENSION amcheck;'
	  . "$online->{tripwires}; $table"
	  . $tree->fill_sql(100));
my $original = sql([ $server, 'blank' ], $rows);

sub copy_database
{
	my ($name, $template) = @_;
	sql($server, "CREATE DATABASE $name TEMPLATE $template");
	return [ $server, $name ];
}

sub resumes_and_undoes
{
	my ($db, $when) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	is(sql($db, "SELECT problem FROM tree_health(); $online->{invariant}"),
		'unfinished attach', "$when: unfinished, with its invariant");
	is( sql(
			$db, qq{
			BEGIN;
			SELECT FROM tree_detach('t', drop_columns => true);
			SELECT tgname FROM pg_trigger WHERE NOT tgisinternal;
			SELECT indexname FROM pg_indexes WHERE tablename = 't';
			SELECT * FROM t ORDER BY id;
			ROLLBACK}),
		"t_pkey\n$original",
		"$when: it can be undone");
	is( sql($db, "$call SELECT * FROM tree_health(); SELECT 0, id, node FROM t ORDER BY id"),
		sql($db, "$online->{expected} ORDER BY id"),
		"$when: the same call resumes it");
	$tree->has_upkeep($db, 1, $when);
	return;
}

# One crash finds a call at each point, in a database of its own.
my %databases = map { $_ => copy_database(s/ /_/gr, 'blank') } @{ $online->{stops} };
my @callers = map {
	IPC::Run::start(
		[
			qw(psql -Xq -c), "SET test.stop = '$_'; SET test.action = sleep",
			'-c', $call, $server->connstr($databases{$_}[1])
		],
		'<', \undef, '>&', \my $output)
} keys %databases;
wait_until($server,
	'count(*) = ' . @callers . " FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
$server->stop('immediate');
$_->finish for @callers;
$server->start;

for my $stop (@{ $online->{stops} })
{
	my $name = $databases{$stop}[1];
	my $dump = $server->backup_dir . "/$name.dump";
	my $restored = copy_database("restored_$name", 'template0');

	run_program(qw(pg_dump -Fc --no-sync -f), $dump, $server->connstr($name));
	run_program(qw(pg_restore --exit-on-error -j2 -d),
		$server->connstr("restored_$name"), $dump);
	resumes_and_undoes($databases{$stop}, "after a crash at $stop");
	resumes_and_undoes($restored, "after a restore at $stop");
}

# The subscriber has only the column, until it adopts what it was sent.
my $publisher = copy_database('publisher', 'blank');
my $subscriber = copy_database('subscriber', 'blank');
sql($publisher, q{
	CREATE PUBLICATION folders FOR TABLE t;
	SELECT pg_create_logical_replication_slot('folders', 'pgoutput')});
sql($subscriber, qq{
	ALTER TABLE t ADD COLUMN node ni_node;
	CREATE SUBSCRIPTION folders CONNECTION '@{[ $server->connstr ]} dbname=publisher'
		PUBLICATION folders WITH (create_slot = false, copy_data = false)});

my $round = 0;
for my $stop ('half the rows', 'finishing')
{
	like(error_of($publisher, "SET test.stop = '$stop'; $call"),
		qr/57014/, "published: stopped at $stop");
	sql($publisher, $tree->writes_sql(++$round));
	$server->wait_for_catchup('folders');
	is($tree->contents($subscriber), $tree->contents($publisher),
		"the subscriber has the same rows at $stop");
}
sql($publisher, $call);
$server->wait_for_catchup('folders');
sql($subscriber, q{CALL tree_attach_concurrently('t', adopt => true)});
$tree->holds($subscriber, $tree->contents($publisher), 'on the subscriber');
$tree->has_upkeep($publisher, ++$round, 'on the publisher');
$server->wait_for_catchup('folders');
$tree->holds($subscriber, $tree->contents($publisher), 'after more writes');

done_testing();
