# Crashes while writers change both trees of a table, in one statement and in two.
use strict;
use warnings FATAL => 'all';

use IPC::Run;
use PostgreSQL::Test::Utils qw(append_to_file);
use Servers;
use Test::More;
use Tree;

my $server = new_server('main', conf => 'deadlock_timeout = 20ms');
my @trees = Tree->pairs;
sql(
	$server,
	join '', q{
	CREATE EXTENSION nested_tree; CREATE EXTENSION amcheck; CREATE SEQUENCE writes;
	CREATE FUNCTION stir(tbl regclass, n int, parent int, mentor int) RETURNS void
	LANGUAGE plpgsql AS $$
	BEGIN
		EXECUTE format((ARRAY[
			'UPDATE %s SET parent_id = $2 WHERE tenant = 0 AND id = $1',
			'UPDATE %s SET mentor_id = $3 WHERE tenant = 0 AND id = $1',
			'UPDATE %s SET parent_id = $2, mentor_id = $3 WHERE tenant = 0 AND id = $1',
			'INSERT INTO %s (id, parent_id, mentor_id) VALUES (-$1, $2, $3)',
			'DELETE FROM %s WHERE id = -$1'])[1 + (n + parent) % 5], tbl)
		USING n, parent, mentor;
		PERFORM nextval('writes');
	EXCEPTION WHEN check_violation OR unique_violation OR deadlock_detected
		OR program_limit_exceeded THEN
	END $$;},
	map { $_->sample_sql } @trees
);

my $script = $server->basedir . '/writer.sql';
append_to_file($script,
	"\\set n random(30, 99)\n\\set p random(1, 40)\n\\set m random(1, 40)\n");
append_to_file($script, "SELECT stir('$_->{name}', :n, :p, :m);\n") for @trees;

for my $crash (1 .. 3)
{
	my $goal = 150 + sql($server, 'SELECT last_value FROM writes');
	my $report = '';
	my $writers = IPC::Run::start(
		[
			qw(pgbench --no-vacuum --client=4 --time=3600), "--file=$script",
			"--random-seed=$crash", $server->connstr('postgres')
		],
		'<', \undef, '>&', \$report
	);
	wait_until($server, "last_value >= $goal FROM writes");
	sql($server, 'CHECKPOINT') if $crash == 2;

	# The writers leave row 200 alone, so it tells whether a commit was kept.
	my $witness = "parent_id = 60 + $crash, mentor_id = 70 + $crash";
	sql(
		$server, qq{
		DO \$\$ BEGIN LOOP BEGIN
			UPDATE $_->{name} SET $witness WHERE tenant = 0 AND id = 200;
			RETURN;
		EXCEPTION WHEN deadlock_detected OR program_limit_exceeded THEN END; END LOOP;
		END \$\$}
	) for @trees;
	$server->stop('immediate');
	$writers->finish;
	$server->start;

	unlike($report, qr/ERROR:/, "crash $crash: no writer met another error");
	for my $tree (@trees)
	{
		is(
			sql(
				$server,
				$tree->faults_sql
				  . "SELECT parent_id, mentor_id FROM $tree->{name}
					WHERE tenant = 0 AND id = 200"
			),
			"6$crash|7$crash",
			"crash $crash: $tree->{name} keeps its commits, and both trees are sound"
		);
	}
}

done_testing();
