# A backend's memory stays flat over a million statements, shared by the encodings:
# in one session that commits each, and in another within one transaction.
use strict;
use warnings FATAL => 'all';

use IPC::Run;
use Servers;
use Test::More;
use Tree;

my $STATEMENTS = 1_000_000;
my $SAMPLES = 10;
my $WARM = 1;    # the sample by which caches have filled

# Autovacuum would invalidate plans, and so move the figures at random moments.
my $server = new_server(
	'main', conf => q{
	autovacuum = off
	synchronous_commit = off
	plan_cache_mode = force_generic_plan
	client_min_messages = error
	log_min_messages = fatal}
);
my @trees = Tree->encodings('t', scope => '{tenant}');

# A transaction cannot prune its own rows, so each round works in a new scope.  The
# statements are prepared, since parsing them would take most of the time.
sub statements
{
	my ($tree) = @_;
	my $table = $tree->name;
	my $match = q{jsonb_build_object('tenant', $1)};
	my $row = 'WHERE tenant = $1 AND id =';

	return (
		writes => [
			"INSERT INTO $table VALUES (\$1, 2, 1, 'b'), (\$1, 1, NULL, 'a')",
			"INSERT INTO $table VALUES (\$1, 3, 2, 'c')",
			"INSERT INTO $table VALUES (\$1, 4, 1, 'd')",
			"UPDATE $table SET name = 'e' $row 4",
			"UPDATE $table SET parent_id = 4 $row 2",
			"SELECT tree_move('$table', 2, 4, 'before', $match)",
		],
		undone => [
			"UPDATE $table SET parent_id = 4 $row 3",
			"SELECT tree_copy('$table', 3, 4, match => $match)",
			"SELECT tree_make_path(r, '{b,x}', match => $match) FROM $table r $row 1",
			"SELECT tree_delete('$table', 2, 'promote', $match)",
			"SELECT tree_rebuild_subtree('$table', 4, $match)",
			"DELETE FROM $table $row 4",
		],
		refused => ["UPDATE $table SET parent_id = 3 $row 2"],
		reads =>
		  [ map { s/tenant = 0/tenant = \$1/r } split /;\n/, $tree->reads_sql(2) ]
	);
}

# Until a transaction ends, the server itself keeps a few bytes for each update and
# savepoint, in three contexts.  The upkeep shares one of them, TopTransactionContext.
# There the server's two arrays grow in place, while a leak would take new blocks.
# It also keeps the context of a released savepoint in which a statement trigger fired.
# This query's own contexts grow with the number of those, so their kinds are counted.
my $sample = q{
	SELECT sum(used_bytes) FILTER (WHERE NOT books AND NOT released AND NOT executor),
		sum(used_bytes) FILTER (WHERE books),
		sum(total_nblocks) FILTER (WHERE name = 'TopTransactionContext'),
		(SELECT count(*) FROM pg_locks WHERE pid = pg_backend_pid()),
		count(*) FILTER (WHERE released),
		coalesce(max(used_bytes) FILTER (WHERE released), 0),
		count(*) FILTER (WHERE executor)
	FROM pg_backend_memory_contexts,
		LATERAL (SELECT name IN ('Combo CIDs', 'AfterTriggerEvents',
			'TopTransactionContext'), name = 'CurTransactionContext',
			name IN ('ExecutorState', 'ExprContext', 'tuplestore tuples',
				'pg_get_backend_memory_contexts')) AS kind (books, released, executor);};

# What a context takes for itself.
my $EMPTY_CONTEXT_BYTES = 320;

# Writes the script, and returns the number of its rounds.
sub write_script
{
	my ($file, $long) = @_;
	my ($prepare, $round) = ('', '');

	for my $tree (@trees)
	{
		my %statements = statements($tree);
		my %run;
		for my $kind (sort keys %statements)
		{
			for my $i (0 .. $#{ $statements{$kind} })
			{
				my $name = "$tree->{name}_$kind$i";
				$prepare .= "PREPARE $name(int) AS $statements{$kind}[$i];\n";
				$run{$kind} .= "EXECUTE $name(:n);\n";
			}
		}
		$run{reads} x= 3;
		$round .=
		  $long
		  ? "SAVEPOINT s;\n$run{writes}RELEASE s;\n$run{reads}"
		  . "SAVEPOINT s;\n$run{refused}ROLLBACK TO s;\n"
		  . "$run{undone}ROLLBACK TO s;\nRELEASE s;\n"
		  : join '', @run{qw(writes reads refused undone)};
	}

	# Round trips would take hours on a busy machine, so only an error ends a batch.
	# Autocommit is then spelled out.
	my $per_round = $round =~ tr/;//;
	$round =~ s/;\n/;\nCOMMIT;\n/g unless $long;
	$round =~ s/(?<!refused0\(:n\));\n(?=.)/\\;/g;

	my $rounds = $SAMPLES * (1 + int($STATEMENTS / $SAMPLES / $per_round));
	open my $script, '>', $file or die $!;
	print $script $prepare, "\\o /dev/null\n", $long ? "BEGIN;\n" : '';
	for my $n (1 .. $rounds)
	{
		print $script "\\set n $n\n$round";
		print $script "\\o\n$sample\n\\o /dev/null\n" if $n % ($rounds / $SAMPLES) == 0;
	}
	print $script $long ? "COMMIT;\n" : '';
	close $script or die $!;
	return $rounds;
}

my @runs =
  map { { name => $_, long => $_ eq 'transaction' } } qw(autocommit transaction);
for my $run (@runs)
{
	my $file = $server->basedir . "/$run->{name}.sql";

	sql($server, "CREATE DATABASE $run->{name}");
	sql(
		[ $server, $run->{name} ],
		join '',
		'CREATE EXTENSION nested_tree; CREATE EXTENSION amcheck;',
		'CREATE SEQUENCE ids START 1000;',
		map {
				$_->create_sql
			  . $_->attach_sql
			  . "ALTER TABLE $_->{name} ALTER id SET DEFAULT nextval('ids');"
			  . "INSERT INTO $_->{name} SELECT -n, id, nullif(id / 2, 0) "
			  . "FROM generate_series(1, 1000) n, generate_series(1, 4) id;"
			  . "ANALYZE $_->{name};"
		} @trees
	);
	$run->{rounds} = write_script($file, $run->{long});
	$run->{process} = IPC::Run::start(
		[
			qw(psql -XAtq -v VERBOSITY=sqlstate -f), $file,
			$server->connstr($run->{name})
		],
		'<',
		\undef,
		'>',
		"$file.out",
		'2>',
		"$file.err"
	);
	$run->{file} = $file;
}

for my $run (@runs)
{
	ok($run->{process}->finish, "$run->{name}: the script ran to its end");
	my ($output, $errors) =
	  map { PostgreSQL::Test::Utils::slurp_file("$run->{file}.$_") } qw(out err);
	my @samples = map { [ split /\|/ ] } split /\n/, $output;
	my ($bytes, $books, $blocks, $locks) =
	  map { $samples[-1][$_] - $samples[$WARM][$_] } 0 .. 3;
	my %errors;
	$errors{$_}++ for $errors =~ /(\S+)$/mg;

	is_deeply(
		\%errors,
		{ 23514 => $run->{rounds} * @trees },
		"$run->{name}: only the cycles failed"
	);
	is(scalar @samples, $SAMPLES, "$run->{name}: all samples were taken");
	note "bytes, bytes in the server's books, blocks, locks, savepoints, their bytes, executors:\n",
	  map { "@$_\n" } @samples;
	cmp_ok($bytes, '<', 32 * 1024, "$run->{name}: memory stays flat");
	cmp_ok(
		$books, '<',
		$run->{long} ? 64 * $STATEMENTS : 1024,
		"$run->{name}: the server's books stay small"
	);
	is($blocks, 0, "$run->{name}: the transaction's context takes no new block");
	cmp_ok(
		$samples[-1][4], '<=',
		$run->{long} ? 2 * $run->{rounds} * @trees : 0,
		"$run->{name}: at most one context stays for each released savepoint"
	);
	cmp_ok($samples[-1][5], '<', $EMPTY_CONTEXT_BYTES, "$run->{name}: and it is empty");
	is($samples[-1][6], $samples[$WARM][6], "$run->{name}: no executor is left behind");
	is($locks, 0, "$run->{name}: locks do not pile up");
	$_->is_sound([ $server, $run->{name} ], "after $run->{name}") for @trees;
}

done_testing();
