# Twenty crashes, each while the write stress runs in every encoding, and with
# either kind of position index.
use strict;
use warnings FATAL => 'all';

use IPC::Run;
use Servers;
use Test::More;
use Tree;

my $CRASHES = 20;
my $WRITES_BEFORE_A_CRASH = 150;
my $CLIENTS = 8;

my $server = new_server('main', conf => 'autovacuum_naptime = 1s');
local @ENV{qw(PGHOST PGPORT NT_TMP)} = ($server->host, $server->port, $server->basedir);

my $race = bridge('race');
my %workloads;
for my $variant (@{ bridge('variants') })
{
	my $name = $variant =~ s/\W+/_/gr;
	my $db = [ $server, $name ];
	my $command = bridge('workload', $name, $variant);

	# The stress deletes rows at random, but not those with negative ids and no lot
	# under its anchors.  So these can tell whether a commit was kept.
	sql(
		$db, q{
		CREATE EXTENSION amcheck;
		CREATE VIEW progress AS SELECT coalesce(sum(last_value), 0) AS writes
			FROM pg_sequences WHERE sequencename ~ '^count_\d\d?$';
		CREATE PROCEDURE insist(statement text) LANGUAGE plpgsql AS $$
		BEGIN
			LOOP
				BEGIN
					EXECUTE statement;
					RETURN;
				EXCEPTION WHEN deadlock_detected OR program_limit_exceeded THEN
				WHEN internal_error THEN
					IF NOT starts_with(SQLERRM, 'SERVER_RACE') THEN RAISE; END IF;
				END;
				COMMIT;
			END LOOP;
		END $$} =~ s/SERVER_RACE/$race->{message}/r
	);
	push @{ $workloads{ $variant =~ s/,.*//r } },
	  { variant => $variant, db => $db, command => $command };
}
is(
	join(' ', sort keys %workloads),
	'interval nested_set pmptt',
	'every encoding is stressed'
);

for my $encoding (qw(interval pmptt))
{
	my @plain = grep { $_->{variant} =~ /plain index/ } @{ $workloads{$encoding} };
	my $count = @{ $workloads{$encoding} };
	ok( 0 < @plain && @plain < $count && $count <= $CRASHES,
		"$encoding: both kinds of index get a crash");
}

my $witness = q{
	CALL insist('INSERT INTO t (tenant, id, parent_id, lot)
		VALUES (0, -12, -11, NULL), (0, -11, -10, NULL),
			(0, -10, 1, NULL), (0, -13, 1, NULL)');
	CALL insist('UPDATE t SET parent_id = -13 WHERE tenant = 0 AND id = -11');
	CALL insist('DELETE FROM t WHERE tenant = 0 AND id = -10');};
my $witnessed = q{
	SELECT string_agg(id || ' under ' || parent_id, ', ' ORDER BY id DESC)
	FROM t WHERE id < 0;};

for my $crash (1 .. $CRASHES)
{
	my @running = map { $_->[ $crash % @$_ ] } @workloads{ sort keys %workloads };

	for my $load (@running)
	{
		my ($pgbench, @arguments) = @{ $load->{command} };
		$load->{goal} = sql($load->{db}, 'TABLE progress') + $WRITES_BEFORE_A_CRASH;
		local $ENV{PGAPPNAME} = 'pgbench';
		$load->{process} = IPC::Run::start([ $pgbench, '--time=3600', @arguments ],
			'<', \undef, '>&', \$load->{report});
	}

	# Recovery then starts from a checkpoint that was taken amid the writes.
	for my $load (@running)
	{
		wait_until($load->{db}, "writes >= $load->{goal} FROM progress");
		sql($server, 'CHECKPOINT') if $load == $running[0] && $crash % 2 == 0;
	}
	sql($_->{db}, $witness) for @running;
	$_->{clients} = sql(
		$_->{db}, q{
		SELECT count(*) FROM pg_stat_activity
		WHERE datname = current_database() AND application_name = 'pgbench'}
	) for @running;

	my $log_size = -s $server->logfile;
	$server->stop('immediate');
	$_->{process}->finish for @running;
	$server->start;
	ok(
		$server->log_contains(
			qr/automatic recovery in progress.*redo done/s, $log_size
		),
		"crash $crash: the server recovered from its log"
	);

	for my $load (@running)
	{
		my @errors = $load->{report} =~ /^.*\bERROR:.*/mg;
		my @races = grep { /\Q$race->{message}/ } @errors;

		# An error ends its client, and the server's own race is the only excuse.
		@errors = () if @errors == @races && @races <= $race->{most};
		is_deeply(
			[
				sql($load->{db}, 'SELECT stress_audit();' . Tree::check_sql('t')),
				sql($load->{db}, $witnessed),
				\@errors,
				$load->{clients} + @races >= $CLIENTS ? 'at work' : 'missing'
			],
			[ '', '-11 under -13, -12 under -11, -13 under 1', [], 'at work' ],
			"crash $crash: $load->{variant}: commits are kept, and the table is sound"
		);
		sql($load->{db}, 'DELETE FROM t WHERE id < 0');
	}
}

done_testing();
