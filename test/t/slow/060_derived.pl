# Totals and inherited columns through dumps, crashes, a standby and a subscriber.
use strict;
use warnings FATAL => 'all';

use IPC::Run;
use Servers;
use Test::More;

local $ENV{PYTHONPATH} = 'test/lib';

sub drive
{
	my @arguments = @_;
	return run_program($ENV{NT_PYTHON}, qw(-B test/lib/drive.py), @arguments);
}

my $primary = new_server(
	'primary',
	allows_streaming => 'logical',
	conf => "deadlock_timeout = 10ms\nmax_prepared_transactions = 2"
);
my $other = new_server('other', conf => 'wal_retrieve_retry_interval = 50ms');
my $folder = $primary->backup_dir;
my %variants = (
	plain => 'interval, source, inherited, extremes, skip',
	parted => 'interval, partitioned, source, inherited, deferred, extremes, skip');
my @names = sort keys %variants;

my $totals = q{
	SELECT count(*), sum(tree_total(t, 'n')), sum(tree_total(t, 'bytes')),
		sum(tree_total(t, 'live')), sum(tree_total(t, 'live_largest')),
		string_agg(path, ' ' ORDER BY tenant, id) FROM t};
my $rules = q{SELECT * FROM tree_rules('t') ORDER BY name};
my $writes = q{SELECT count(write(step)) FROM generate_series(1, 28) step;};

sub is_sound
{
	my ($db, $name) = @_;
	return is(
		sql($db,
			"SELECT audit(); SELECT * FROM tree_check('t'); SELECT * FROM tree_health()"),
		'', $name);
}

sub is_copy
{
	my ($db, $name, $what) = @_;
	is(sql($db, $totals), sql([ $primary, $name ], $totals), "$name: $what has the values");
	return is_sound($db, "$name: $what is sound");
}

# A column that was dropped gives the others new numbers in a restore.
for my $name (@names)
{
	sql($primary, "CREATE DATABASE $name");
	sql([ $primary, $name ],
		'CREATE EXTENSION nested_tree; BEGIN;' . drive('schema', $variants{$name}) . qq{
		COMMIT; SELECT tree_drop_total('t', 'weight'), tree_add_total('t', 'weight', 'w');
		$writes});
}

my $restores = 0;
for my $name (@names)
{
	my $dump = "$folder/$name.dump";
	run_program(qw(pg_dump -Fc --no-sync -f), $dump, $primary->connstr($name));
	for my $steps (
		[ [] ], [ ['-j3'] ],
		[ [], [qw(--clean)] ],
		[ ['--schema-only'], [qw(--data-only --single-transaction)] ],
		[ ['--schema-only'], [qw(--data-only --disable-triggers)] ])
	{
		my $what = 'pg_restore ' . join ', then ', map { "@$_" } @$steps;
		my $db = [ $other, 'restored' . ++$restores ];

		# Partitions cannot drop the keys that they inherit.
		next if $name eq 'parted' && $what =~ /clean/;
		sql($other, "CREATE DATABASE $db->[1]");
		for my $options (@$steps)
		{
			my @order;
			if (grep { $_ eq '--single-transaction' } @$options)
			{
				# No order of the tables satisfies a key that leads in a circle.
				my @list = split /^/, run_program(qw(pg_restore -l), $dump);
				PostgreSQL::Test::Utils::append_to_file(
					"$folder/$restores.list", join '',
					(grep { !/ files / } @list), grep { / files / } @list);
				@order = ('-L', "$folder/$restores.list");
			}
			run_program(qw(pg_restore --exit-on-error -d),
				$other->connstr($db->[1]), @$options, @order, $dump);
		}
		is(sql($db, $rules), sql([ $primary, $name ], $rules), "$name: $what has the rules");
		is_copy($db, $name, $what);
		sql($db, $writes);
		is_sound($db, "$name: $what is kept up");
	}
}

my $plain = [ $primary, 'plain' ];
sql($plain, 'CREATE PUBLICATION partial FOR TABLE t, files');
like(
	error_of($plain, q{SELECT tree_add_total('t', 'n')}),
	qr/WARNING.*"partial".*\nHINT.*ALTER PUBLICATION partial ADD TABLE public.t_totals/,
	'a publication without the side table gets a warning');
sql($plain, 'ALTER PUBLICATION partial ADD TABLE t_totals');
is(error_of($plain, q{SELECT tree_add_total('t', 'n')}), '', '... and none with it');

my $subscriber = [ $other, 'subscriber' ];
sql($other, 'CREATE DATABASE subscriber');
run_program(qw(pg_restore --schema-only -d),
	$other->connstr('subscriber'), "$folder/plain.dump");
sql($subscriber,
	"CREATE SUBSCRIPTION follower CONNECTION '@{[ $primary->connstr ]} dbname=plain'
	PUBLICATION partial");
wait_until($subscriber, q{bool_and(srsubstate = 'r') FROM pg_subscription_rel});

$primary->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->append_conf('postgresql.conf', 'max_standby_streaming_delay = -1');
$standby->start;

sub all_follow
{
	my ($when) = @_;

	# A commit that waits for the disk, behind all others.
	sql($plain, 'SELECT pg_current_xact_id()');
	$primary->wait_for_catchup($_, 'replay', $primary->lsn('flush'))
	  for $standby, 'follower';
	is_copy([ $standby, $_ ], $_, "the standby $when") for @names;
	return is_copy($subscriber, 'plain', "the subscriber $when");
}

PostgreSQL::Test::Utils::append_to_file("$folder/client", drive('client', 'READ COMMITTED'));
for my $crash (1 .. 4)
{
	my $name = $names[ $crash % @names ];
	my $db = [ $primary, $name ];
	my $goal = sql($db, q{SELECT nextval('fresh') + 400});
	my $output;
	my $clients = IPC::Run::start(
		[ qw(pgbench -n -c4 -T120 -f), "$folder/client", $primary->connstr($name) ],
		'>&', \$output);

	wait_until($db, "last_value > $goal FROM fresh");
	$primary->stop('immediate');
	$clients->finish;
	unlike($output, qr/wrong /, "$name: the clients saw no wrong value");
	$primary->start;
	is_sound($db, "$name: sound after crash $crash");
}
all_follow('after crashes');

sql($plain, "BEGIN; $writes PREPARE TRANSACTION 'later'");
$primary->stop('immediate');
$primary->start;
is_sound($plain, 'sound beside a prepared transaction');
sql($plain, q{COMMIT PREPARED 'later'; TRUNCATE files;
	INSERT INTO files (tenant, folder) SELECT tenant, id FROM t});
all_follow('after TRUNCATE');

sql($subscriber, "DROP SUBSCRIPTION follower; SELECT setval('fresh', 1e6::int);
	SELECT setval('files_id_seq', 1e6::int); $writes");
is_sound($subscriber, 'the subscriber takes over the upkeep');

done_testing;
