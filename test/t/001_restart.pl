# Stored nodes and their index survive a clean restart and a crash.
use strict;
use warnings FATAL => 'all';

use PostgreSQL::Test::Cluster;
use Test::More;

my $server = PostgreSQL::Test::Cluster->new('main');
$server->init;
$server->start;
$server->safe_psql(
	'postgres', q{
	CREATE EXTENSION nested_tree;
	CREATE TABLE t (node ni_node PRIMARY KEY);
	INSERT INTO t VALUES ('1.10'), ('1.2:1'), ('2'), ('1.2'), ('1.-4');
});

my $by_index = 'SET enable_seqscan = off; SET enable_bitmapscan = off;';
my $query = q{SELECT node FROM t WHERE node < '2' ORDER BY node};

$server->restart;
is( $server->safe_psql('postgres', "$by_index $query"),
	join("\n", qw(1.-4 1.2 1.2:1 1.10)),
	'nodes survive a restart');

# This row is only in the write-ahead log when the server stops.
$server->safe_psql('postgres', q{INSERT INTO t VALUES ('1.2.9')});
$server->stop('immediate');
$server->start;
is( $server->safe_psql('postgres', "$by_index $query"),
	join("\n", qw(1.-4 1.2 1.2.9 1.2:1 1.10)),
	'nodes survive a crash');
like(
	$server->safe_psql('postgres', "$by_index EXPLAIN $query"),
	qr/Index Only Scan using t_pkey/,
	'the index gave those rows');

done_testing();
