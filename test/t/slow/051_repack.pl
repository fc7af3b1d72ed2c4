# pg_repack copies a table while it is written, and replays what a trigger has logged.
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

my $server = new_server('main', conf => "deadlock_timeout = 10ms\nautovacuum = off");

if (!sql($server, q{SELECT count(*) FROM pg_available_extensions WHERE name = 'pg_repack'}))
{
  SKIP: { skip 'pg_repack is not installed for this server', 1 }
	done_testing;
	exit;
}

my %variants = (
	plain => 'interval, source, inherited, deferred',
	unique => 'interval, unique index, source');
my $writes = q{
	SELECT setseed(0.5);
	SELECT count(write(step)) FROM generate_series(1, 25) step;
	INSERT INTO files (tenant, folder) SELECT tenant, id FROM t;};
my $faults = q{SELECT audit(); SELECT * FROM tree_check('t'); SELECT * FROM tree_health()};

sub file_of
{
	my ($db, $table) = @_;
	return sql($db, "SELECT pg_relation_filenode('$table')");
}

sub start_repack
{
	my ($name, $output, @options) = @_;
	return IPC::Run::start(
		[ 'pg_repack', '-h', $server->host, '-p', $server->port, '-d', $name, @options ],
		'>&', $output);
}

# pg_repack swaps the files only when all that ran during its copy have ended.  So an
# open transaction holds it in the stage where it depends on its trigger.
sub repack_around_writes
{
	my ($name, $table) = @_;
	my $db = [ $server, $name ];
	my $file = file_of($db, $table);
	my $oid = sql($db, "SELECT '$table'::regclass::oid");
	my $holder = $server->background_psql($name);
	my $reader = $server->background_psql($name, on_error_stop => 0);
	my $output = '';

	$holder->query_safe('BEGIN; SELECT 1');
	my $repack = start_repack($name, \$output, '-t', $table);
	wait_until($db, "to_regclass('repack.table_$oid') IS NOT NULL");
	sql($db, $writes);
	cmp_ok(sql($db, "SELECT pg_relation_size('repack.log_$oid')"),
		'>', 0, "$name: the writes to $table are logged");
	$reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
	$holder->query_safe('COMMIT');
	ok($repack->finish, "$name: pg_repack of $table succeeds") or diag $output;
	isnt(file_of($db, $table), $file, "$name: $table has a new file");
	is(sql($db, $faults), '', "$name: the totals outlast it");
	is(sql($db, $writes . $faults) =~ s/^\s*25\s*//r, '', "$name: ... and are kept up");

	is( (split /\n/, $reader->query('SELECT tree_total(t, \'n\') FROM t;' . "\n\\echo :SQLSTATE"))[0],
		'40001', "$name: an older snapshot cannot read the new side table"
	) if $table eq 't_totals';
	$_->quit for $holder, $reader;
	return;
}

for my $name (sort keys %variants)
{
	sql($server, qq{CREATE DATABASE "$name"});
	sql([ $server, $name ],
			'CREATE EXTENSION nested_tree; CREATE EXTENSION pg_repack; BEGIN;'
		  . drive('schema', $variants{$name})
		  . 'COMMIT');
	repack_around_writes($name, $_) for qw(t files t_totals);
}

# The whole database, beside clients that write at random and judge what they see.
my $db = [ $server, 'unique' ];
my $script = $server->backup_dir . '/client';
my %files = map { $_ => file_of($db, $_) } qw(t files t_totals);
my $goal = sql($db, q{SELECT nextval('fresh') + 40});
my ($report, $output) = ('', '');

PostgreSQL::Test::Utils::append_to_file($script, drive('client', 'READ COMMITTED'));
my $clients =
  IPC::Run::start([ qw(pgbench -n -c2 -R100 -T600 -f), $script, $server->connstr('unique') ],
	'>&', \$report);
wait_until($db, "last_value > $goal FROM fresh");
ok(start_repack('unique', \$output)->finish, 'pg_repack of the database succeeds')
  or diag $output;
$goal = sql($db, q{SELECT nextval('fresh') + 40});
wait_until($db, "last_value > $goal FROM fresh");
$clients->kill_kill;
isnt(file_of($db, $_), $files{$_}, "$_ has a new file") for sort keys %files;
unlike($report, qr/wrong /, 'the clients saw no wrong value');
is(sql($db, $faults), '', 'the totals are right afterwards');

done_testing;
