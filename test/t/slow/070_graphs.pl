# A table of edges goes through dumps, to a standby, and through a crash.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;

my $main = new_server(
	'main',
	allows_streaming => 1,
	conf => 'max_prepared_transactions = 2'
);
my $walk = q{SELECT string_agg(id || ':' || quantity, ' ' ORDER BY id)
	FROM dag_explode('uses', 1, match => '{"tenant": 7}')};
my $closing = 'INSERT INTO uses VALUES (7, 4, 1)';

# The dropped column gives the others new numbers in a restore.
sql(
	$main, q{
	CREATE EXTENSION nested_tree;
	CREATE TABLE uses (gone int, tenant int NOT NULL, whole int, part int);
	INSERT INTO uses VALUES (0, 7, 1, 2), (0, 7, 1, 3), (0, 7, 2, 4), (0, 7, 3, 4),
		(0, 8, 4, 1);
	SELECT dag_attach('uses', 'whole', 'part', '{tenant}');
	ALTER TABLE uses DROP gone;}
);

sub is_whole
{
	my ($db, $what) = @_;
	is(sql($db, $walk), '2:1 3:1 4:2', "$what: the walk is right");
	is(sql($db, q{SELECT tree_health(); SELECT dag_check('uses')}),
		'', "$what: nothing is amiss");
	return;
}

my $dump = $main->basedir . '/dump';
run_program('pg_dump', '-Fc', '-f', $dump, '-d', $main->connstr('postgres'));
my %restores = (
	parallel => [ ['-j2'] ],
	clean => [ [], ['--clean'] ],
	data_last => [ ['--schema-only'], ['--data-only'] ],
	triggers_off => [ ['--schema-only'], [qw(--data-only --disable-triggers)] ]
);
for my $name (sort keys %restores)
{
	sql($main, "CREATE DATABASE $name");
	run_program('pg_restore', '-e', @$_, '-d', $main->connstr($name), $dump)
	  for @{ $restores{$name} };
	is_whole([ $main, $name ], $name);
	like(error_of([ $main, $name ], $closing), qr/23514/, "$name: the guard works");
}

$main->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($main, 'base', has_streaming => 1);
$standby->start;
is_whole($standby, 'standby');
$standby->promote;
like(error_of($standby, $closing), qr/23514/, 'a promoted standby is guarded');
$standby->stop;

sql($main, q{BEGIN; INSERT INTO uses VALUES (7, 4, 5); PREPARE TRANSACTION 'edge'});
$main->stop('immediate');
$main->start;
like(error_of($main, q{SET lock_timeout = '10ms'; INSERT INTO uses VALUES (7, 5, 1)}),
	qr/55P03/, 'a prepared edge is waited for after a crash');
sql($main, q{COMMIT PREPARED 'edge'});
like(error_of($main, 'INSERT INTO uses VALUES (7, 5, 1)'),
	qr/23514/, 'and counts once it is committed');

done_testing();
