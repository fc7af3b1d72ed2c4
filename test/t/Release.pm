# A server with a released version, and its files under today's library.
package Release;

use strict;
use warnings FATAL => 'all';

use Exporter 'import';
use Servers;

our @EXPORT = qw(release old_server with_new_files dump_file restore);

sub release { return $ENV{NT_RELEASE}; }

sub old_server
{
	return new_server('old', install_path => $ENV{NT_OLD_BINDIR} =~ s{/bin$}{}r);
}

# The same data under the new library, as after an upgrade of the package.
sub with_new_files
{
	my ($old) = @_;
	my $new = PostgreSQL::Test::Cluster->new('new');

	$old->stop;
	$old->backup_fs_cold('files');
	$new->init_from_backup($old, 'files');
	$new->start;
	return $new;
}

# dump_file(SERVER, DATABASE, OPTION...)
sub dump_file
{
	my ($server, $name, @options) = @_;
	my $file = $server->backup_dir . "/$name.sql";
	run_program('pg_dump', '--no-sync', '-f', $file, @options, $server->connstr($name));
	return $file;
}

# Loads a dump into a new database, as its owner if one is given.
sub restore
{
	my ($server, $name, $file, $owner) = @_;
	my @become = $owner ? ('-c', "SET SESSION AUTHORIZATION $owner") : ();

	sql($server, "CREATE DATABASE $name" . ($owner ? " OWNER $owner" : ''));
	run_program(qw(psql -Xq -v ON_ERROR_STOP=1),
		@become, '-f', $file, $server->connstr($name));
	return [ $server, $name ];
}

1;
