# Each way of dumping, with totals and inherited columns, under the event triggers.  The
# owner is no superuser.
use strict;
use warnings FATAL => 'all';

use Servers;
use Test::More;

local $ENV{PYTHONPATH} = 'test/lib';

my $server = new_server('main', conf => 'deadlock_timeout = 200ms');
my $folder = $server->backup_dir;
my $values = q{
	SELECT tenant, id, node, path, tree_total(t, 'n'), tree_total(t, 'bytes')
	FROM t ORDER BY 1, 2};
my $faults = q{SELECT audit(); SELECT * FROM tree_check('t'); SELECT * FROM tree_health();};
my $writes = q{SELECT count(write(step)) FROM generate_series(1, 20) step;};
my $databases = 0;

sql($server,
	'CREATE ROLE keeper LOGIN; CREATE ROLE backup LOGIN;
	CREATE ROLE auditor LOGIN IN ROLE pg_read_all_data');

sub as { return $server->connstr($_[1][1]) . " user=$_[0]"; }
sub keeper_runs { return sql($_[0], "SET SESSION AUTHORIZATION keeper; $_[1]"); }

sub new_database
{
	my $name = 'db' . ++$databases;
	sql($server, "CREATE DATABASE $name OWNER keeper");
	return [ $server, $name ];
}

sub dump_as
{
	my ($role, $db, @flags) = @_;
	my $archive = "$folder/dump" . ++$databases;
	run_program(qw(pg_dump -Fd --no-sync -f), $archive, @flags, as($role, $db));
	return $archive;
}

sub restore
{
	my ($db, $archive, @flags) = @_;
	my $user = grep({ /disable-triggers/ } @flags) ? $server->connstr($db->[1]) : as('keeper', $db);
	run_program(qw(pg_restore --exit-on-error -d), $user, @flags, $archive);
	return $db;
}

sub is_copy
{
	my ($db, $source, $what) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is(sql($db, $faults . $values), sql($source, $values), "$what: the same, and sound");
	return is(keeper_runs($db, $writes . $faults), '20', "$what: kept up");
}

sub problems { return sql($_[0], 'SELECT DISTINCT problem FROM tree_health()'); }

for my $variant ('interval, source, inherited', 'interval, partitioned, source, inherited')
{
	my $kind = $variant =~ /partitioned/ ? 'partitioned' : 'plain';
	my $source = new_database();
	keeper_runs($source,
			'CREATE EXTENSION nested_tree; BEGIN;'
		  . run_program($ENV{NT_PYTHON}, qw(-B test/lib/drive.py schema), $variant)
		  . "COMMIT; $writes
		GRANT SELECT ON ALL TABLES IN SCHEMA public TO backup;
		GRANT SELECT ON ALL SEQUENCES IN SCHEMA public TO backup;
		REVOKE SELECT ON files FROM backup; GRANT SELECT ON files TO backup");
	my $archive = dump_as('keeper', $source, '-j3');

	my $db = restore(new_database(), $archive);
	is( sql($db,
			q{SELECT sum(pg_stat_get_tuples_updated(oid) + pg_stat_get_tuples_deleted(oid))
			+ pg_stat_get_numscans('t_totals_pkey'::regclass)
			FROM pg_class WHERE relnamespace = 'public'::regnamespace}),
		'0',
		"$kind: a restore mends nothing");
	is_copy($db, $source, "$kind, restored");
	is_copy(restore($db, $archive, qw(--clean -j3)), $source, "$kind, --clean")
	  if $kind eq 'plain';
	keeper_runs($db, 'DROP TABLE t CASCADE');
	is(sql($db, q{SELECT to_regclass('t_totals')}), '', "$kind: the side table goes along");

	is_copy(restore(new_database(), dump_as($_, $source), '-j4'),
		$source, "$kind, dumped by $_, in parallel")
	  for qw(backup auditor);

	# The workers' order differs from run to run.
	for my $flags ([], ['-j2'], ['-j5'])
	{
		$db = restore(new_database(), $archive, '--schema-only');
		restore($db, $archive, qw(--data-only --disable-triggers), @$flags);
		is_copy($db, $source, "$kind, --disable-triggers @$flags");
	}

	# What a dump finds unmended stays so, and is mended by what would have mended it.
	my $key = sql($source,
		q{SELECT conname || ' ' || pg_get_constraintdef(oid) FROM pg_constraint
		WHERE conrelid = 'files'::regclass AND contype = 'f' AND conparentid = 0});
	keeper_runs(
		$source, qq{
		ALTER TABLE files DROP CONSTRAINT @{[ $key =~ s/ .*//r ]};
		INSERT INTO files (tenant, folder, size) VALUES (0, 90000, 5);
		INSERT INTO t (tenant, id) VALUES (0, 90000);
		ALTER TABLE t DISABLE TRIGGER USER;
		UPDATE t SET name = name || '!'});
	$db = restore(new_database(), dump_as('keeper', $source), '-j4');
	for ($source, $db)
	{
		keeper_runs($_, 'ALTER TABLE t ENABLE TRIGGER USER');
		like(error_of($_, $values), qr/ERROR:  55000: total "bytes"/,
			"$kind: a total without its key is refused");
		keeper_runs($_, "ALTER TABLE files ADD CONSTRAINT $key");
	}
	is_copy($db, $source, "$kind, after absences that were dumped");

	keeper_runs(
		$source, q{
		ALTER TABLE t DISABLE TRIGGER USER;
		UPDATE t SET parent_id = id WHERE id = 90000;
		SET client_min_messages = error; ALTER TABLE t ENABLE TRIGGER USER});
	$db = restore(new_database(), dump_as('keeper', $source), '-j4');
	is(problems($db), 'stale upkeep', "$kind: a stale tree is restored as stale");
	keeper_runs($_,
		'UPDATE t SET parent_id = NULL WHERE id = 90000; ALTER TABLE t ENABLE TRIGGER USER')
	  for $source, $db;
	is_copy($db, $source, "$kind, after that is mended");
}

done_testing;
