# A cancel in the middle of attach, move or rebuild leaves the table as it was, and
# the session fit for the same work.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;
use Tree;

my $ROWS = 6000;
my $CANCEL_AT = 500;

my $server = new_server('main');
my @trees = Tree->encodings('t');

# A CHECK constraint counts the rows written, and signals its own backend at one of
# them.  It runs no loop of the server's, so the upkeep itself must see the signal.
sql(
	$server, qq{
	CREATE EXTENSION nested_tree;
	CREATE EXTENSION amcheck;
	CREATE SEQUENCE written;
	CREATE FUNCTION tripwire() RETURNS boolean RETURN CASE
		WHEN coalesce(current_setting('test.signal', true), 'none') = 'none' THEN true
		WHEN nextval('written') <> $CANCEL_AT THEN true
		WHEN current_setting('test.signal') = 'cancel'
			THEN pg_cancel_backend(pg_backend_pid())
		ELSE pg_terminate_backend(pg_backend_pid()) END;
	CREATE FUNCTION indexed_tripwire(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
		AS 'BEGIN RETURN public.tripwire(); END'}
);

sub arm { return "ALTER SEQUENCE written RESTART; SET test.signal = '$_[0]';"; }

# The rows, and all that attach adds to the catalogs.
sub state_sql
{
	my ($table) = @_;
	return qq{
		SELECT md5(string_agg(r::text, '' ORDER BY id)),
			pg_relation_filenode('$table'), (SELECT count(*) FROM pg_class),
			(SELECT count(*) FROM pg_trigger), (SELECT count(*) FROM pg_attribute)
		FROM $table r;};
}

# Interrupts a statement in each way, and at last lets it finish.
sub interrupt
{
	my ($tree, $what, $statement) = @_;
	my $table = $tree->name;
	$statement =~ s/;$//;
	my $state = state_sql($table);
	my $before = sql($server, $state);
	my $session = $server->background_psql('postgres', on_error_stop => 0);
	my $run = sub {
		$session->{stderr} = '';
		return scalar $session->query($_[0]);
	};

	like(
		error_of($server, arm('terminate') . $statement),
		qr/FATAL:  57P01/,
		"$table: $what is terminated"
	);
	is(sql($server, "SELECT last_value FROM written; $state"),
		"$CANCEL_AT\n$before", "$table: ... at row $CANCEL_AT, and leaves no trace");

	for my $within ('', 'BEGIN; SAVEPOINT s;')
	{
		my $recover = $within && 'ROLLBACK TO s;';
		is(
			$run->(
				arm('cancel')
				  . qq{$within $statement; $recover
				\\echo :LAST_ERROR_SQLSTATE
				SELECT last_value FROM written; $state} . ($within && 'COMMIT')
			),
			"57014\n$CANCEL_AT\n$before",
			"$table: $what is cancelled at row $CANCEL_AT, and leaves no trace"
			  . ($within && ', in a savepoint')
		);
	}

	# Ever later timeouts reach the phases that write no row.  One that comes just too
	# late fails the session's next command, so only the statement's SQLSTATE counts.
	my ($ms, $timeouts, $traces, $output) = (1, 0, 0);
	my $timed = "\\; $statement;\n\\echo :SQLSTATE";
	$run->(q{SET test.signal = 'none'});
	while (($output = $run->("SET LOCAL statement_timeout = $ms $timed")) eq '57014')
	{
		$timeouts++;
		$traces++ if $run->($state) ne $before;
		$ms *= 1.5;
	}
	ok($timeouts > 0 && $traces == 0,
		"$table: $what leaves no trace after $timeouts timeouts");
	like($output, qr/^00000\z/m, "$table: $what then succeeds in the same session");
	isnt($run->($state), $before, "$table: ... and has an effect");
	$session->quit;
	return;
}

for my $tree (@trees)
{
	my $table = $tree->name;
	my $load = $tree->create_sql . $tree->fill_sql($ROWS);

	# A rewrite checks no constraint, but it builds the table's indexes anew.
	sql($server, "$load CREATE INDEX ON $table (indexed_tripwire(id))");
	interrupt($tree, 'attach with rewrite', $tree->attach_sql('rewrite => true'));
	$tree->is_sound($server, 'after that');

	sql($server, "DROP TABLE $table; $load ALTER TABLE $table ADD CHECK (tripwire())");
	interrupt($tree, 'attach', $tree->attach_sql('rewrite => false'));
	$tree->is_sound($server, 'after that');

	interrupt($tree, 'a move', "UPDATE $table SET parent_id = 8 WHERE id = 3");
	$tree->is_sound($server, 'after that');
	interrupt($tree, 'tree_move', "SELECT tree_move('$table', 3, 4, 'before')");
	$tree->is_sound($server, 'after that');

	sql(
		$server, qq{
		SET session_replication_role = replica;
		UPDATE $table SET parent_id = 7 WHERE id IN (3, 4)}
	);
	interrupt($tree, 'rebuild', "SELECT tree_rebuild('$table')");
	$tree->is_sound($server, 'after that');

	# Another session cancels a move that waits for a row of its subtree.
	my $before = $tree->contents($server);
	my ($holder, $mover) =
	  map { $server->background_psql('postgres', on_error_stop => 0) } 1, 2;
	my $pid = $mover->query_safe('SELECT pg_backend_pid()');
	$holder->query_safe("BEGIN; SELECT FROM $table WHERE id = 5 * 3 ^ 6 FOR UPDATE");
	$mover->query_until(qr/sent/,
		"\\echo sent\nUPDATE $table SET parent_id = 2 WHERE id = 5;\n");
	wait_until($server, "cardinality(pg_blocking_pids($pid)) > 0");
	sql($server, "SELECT pg_cancel_backend($pid)");
	is(scalar $mover->query('\echo :SQLSTATE'),
		'57014', "$table: a waiting move is cancelled");
	is(
		sql(
			$server,
			"SELECT count(*) FROM pg_locks WHERE pid = $pid AND virtualxid IS NULL"
		),
		'0',
		"$table: ... and keeps no lock"
	);
	$_->quit for $holder, $mover;
	$tree->holds($server, $before, 'after that');
}

done_testing();
