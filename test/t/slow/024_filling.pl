# The heap that a first tree_attach copies survives a crash, and reaches a standby.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;

# Long values, a dropped column, and a default that no row has stored.
sub table_sql
{
	my ($t, $kind, $place) = @_;
	return qq{
		CREATE $kind TABLE $t (id int PRIMARY KEY, old int, parent_id int, body text) $place;
		INSERT INTO $t SELECT i, i, nullif(i / 4, 0), CASE WHEN i % 500 = 0 THEN
			(SELECT string_agg(md5(i || '.' || j), '') FROM generate_series(1, 400) j) END
		FROM generate_series(1, 2000) i;
		ALTER TABLE $t DROP old, ADD late int DEFAULT 7;};
}

sub content_sql
{
	my ($t) = @_;
	return "SELECT count(*), md5(string_agg((id, parent_id, body, late)::text, ''
		ORDER BY id)) FROM $t;";
}

sub attach_sql
{
	my ($t) = @_;
	return "SELECT tree_attach('$t', rewrite => true);";
}

my $server = new_server(
	'minimal',
	conf => qq{
		wal_level = minimal
		wal_skip_threshold = 0
		max_prepared_transactions = 1
		allow_in_place_tablespaces = on});
sql($server, join '',
	q{CREATE EXTENSION nested_tree; CREATE TABLESPACE far LOCATION '';},
	table_sql('done', '', 'TABLESPACE far'),
	(map { table_sql($_, '', '') } qw(prepared undone)),
	table_sql('fleeting', 'UNLOGGED', ''));
my $content = sql($server, content_sql('done'));

sql($server, join '', 'CHECKPOINT;', attach_sql('done'), attach_sql('fleeting'),
	'BEGIN;', attach_sql('undone'), 'ROLLBACK;',
	'BEGIN;', attach_sql('prepared'), q{PREPARE TRANSACTION 'attach'});
is(sql($server, content_sql('fleeting')), $content, 'an unlogged table is copied');
$server->stop('immediate');
$server->start;
sql($server, q{COMMIT PREPARED 'attach'});

is(sql($server, content_sql($_)), $content, "$_: the same rows after a crash")
  for qw(done prepared undone);
is(sql($server, 'SELECT tbl, c FROM tree_tables LEFT JOIN tree_check(tbl) c ON true
		ORDER BY tbl::text'), "done|\nfleeting|\nprepared|", 'the attached ones are sound');
like(sql($server, q{SELECT pg_relation_filepath('done')}),
	qr/^pg_tblspc/, 'the copy is in the tablespace of the table');
is(sql($server, 'INSERT INTO fleeting (id) VALUES (1) RETURNING node'),
	'1', 'the unlogged one is empty, and takes writes');
$server->stop;

my $primary = new_server('primary', allows_streaming => 1);
sql($primary, 'CREATE EXTENSION nested_tree;' . table_sql('t', '', ''));
$primary->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->append_conf('postgresql.conf', 'hot_standby_feedback = on');
$standby->start;

my $reader = $standby->background_psql('postgres');
$reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
wait_until($primary, 'backend_xmin IS NOT NULL FROM pg_stat_replication');
sql($primary,
	'UPDATE t SET late = 8 WHERE id % 2 = 0; DELETE FROM t WHERE id > 1400;'
	  . attach_sql('t'));
$primary->wait_for_catchup($standby);
is($reader->query_safe(content_sql('t')), $content, 'an old snapshot on a standby');
$reader->quit;
is(sql($standby, content_sql('t') . q{SELECT * FROM tree_check('t')}),
	sql($primary, content_sql('t')), 'a new one');

done_testing();
