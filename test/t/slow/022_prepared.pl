# Prepared transactions keep their writes and their locks through a restart.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;
use Tree;

my $server = new_server('main', conf => 'max_prepared_transactions = 20');
my @trees = Tree->variants;
my $twin = [ $server, 'twin' ];

# The twin does the same writes in plain transactions.
sql($server, 'CREATE DATABASE twin');
sql(
	$_,
	'CREATE EXTENSION nested_tree; CREATE EXTENSION amcheck;' . join '',
	map { $_->sample_sql('DEFERRABLE INITIALLY DEFERRED') } @trees
) for $server, $twin;

sub crash
{
	$server->stop('immediate');
	return $server->start;
}

# Beside each kind of write, a parent that comes two statements after its child.
sub writes_sql
{
	my ($tree, $round) = @_;
	my $late = 1000 * $round + 500;
	return $tree->writes_sql($round) . qq{
		INSERT INTO $tree->{name} (id, parent_id) VALUES ($late + 1, $late);
		UPDATE $tree->{name} SET parent_id = $late WHERE tenant = 0 AND id = 20;
		INSERT INTO $tree->{name} (id, parent_id) VALUES ($late, 5);};
}

my $round = 0;
for my $case (
	[ 'COMMIT', 'at once', sub { } ],
	[ 'COMMIT', 'after a restart', sub { $server->restart } ],
	[ 'COMMIT', 'after a crash', \&crash ],
	[ 'ROLLBACK', 'after a crash', \&crash ]
  )
{
	my ($end, $when, $meanwhile) = @$case;
	my %before = map { $_->name => $_->contents($server) } @trees;

	$round++;
	sql(
		$server,
		join '',
		map { 'BEGIN;' . writes_sql($_, $round) . "PREPARE TRANSACTION '$_->{name}';" }
		  @trees
	);
	$meanwhile->();

	for my $tree (@trees)
	{
		my $table = $tree->name;

		is($tree->contents($server),
			$before{$table}, "$table: prepared writes are unseen $when");
		like(
			error_of(
				$server, qq{
				SET lock_timeout = '10ms';
				INSERT INTO $table (id, parent_id) VALUES (999, 40)}
			),
			qr/ERROR:  55P03/,
			"$table: an insert into a subtree that they move waits"
		);
		sql($server, "$end PREPARED '$table'");
		sql($twin, 'BEGIN;' . writes_sql($tree, $round) . $end);
		is(sql($server, $tree->faults_sql . $tree->shape_sql),
			$tree->shape($twin),
			"$table: $end PREPARED $when gives the tree of a plain $end");
	}
}

for my $tree (@trees)
{
	my $table = $tree->name;
	my $before = $tree->contents($server);

	like(
		error_of(
			$server, qq{
			BEGIN;
			UPDATE $table SET parent_id = 7777 WHERE tenant = 0 AND id = 6;
			PREPARE TRANSACTION 'orphan'}
		),
		qr/ERROR:  23503/,
		"$table: a missing parent fails the PREPARE"
	);
	$tree->holds($server, $before, 'after that');

	# No statement of the transaction sees this parent: only PREPARE can place its
	# child.  Where writers take turns in a scope, the parent could not be inserted.
	next if $tree->{encoding} eq 'nested_set';
	my $session = $server->background_psql('postgres');
	$session->query_safe(
		"BEGIN; INSERT INTO $table (id, parent_id) VALUES (8001, 8000)");
	sql($server, "INSERT INTO $table (id, parent_id) VALUES (8000, 2)");
	$session->query_safe("PREPARE TRANSACTION 'late $table'");
	$session->quit;
}
crash();
for my $tree (grep { $_->{encoding} ne 'nested_set' } @trees)
{
	is(
		sql(
			$server,
			"COMMIT PREPARED 'late $tree->{name}';"
			  . $tree->faults_sql
			  . "SELECT tree_depth(r) FROM $tree->{name} r WHERE id = 8001"
		),
		'3',
		"$tree->{name}: PREPARE places a row whose parent another has committed"
	);
}

# In interval, a prepared insert holds its number and keeps no other insert waiting.
sql(
	$server, q{
	BEGIN;
	INSERT INTO plain_interval (id, parent_id) VALUES (9001, 199);
	PREPARE TRANSACTION 'first'}
);
crash();
is(
	sql(
		$server, q{
		SET lock_timeout = '60s';
		INSERT INTO plain_interval (id, parent_id) VALUES (9002, 199);
		COMMIT PREPARED 'first';
		SELECT array_agg(id ORDER BY node) FROM plain_interval WHERE parent_id = 199}
	),
	'{9001,9002}',
	'an insert passes a prepared one under the same parent'
);

my @late = Tree->encodings('late');
sql(
	$server, join '', (map { $_->create_sql . $_->fill_sql(200) } @late),
	'BEGIN;',
	(map { $_->attach_sql } @late),
	q{PREPARE TRANSACTION 'attach'}
);
crash();
sql($server, q{COMMIT PREPARED 'attach'});
$_->has_upkeep($server, 1, 'after a prepared attach') for @late;

done_testing();
