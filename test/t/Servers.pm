# Servers, sessions and programs for the TAP tests.
package Servers;

use strict;
use warnings FATAL => 'all';

use Exporter 'import';
use IPC::Run;
use JSON::PP;
use PostgreSQL::Test::Cluster;
use Test::More;

our @EXPORT = qw(new_server sql error_of run_program bridge wait_until);

# A background psql's transcript belongs in the test's log, not among its results.
{
	no warnings qw(redefine once);
	*PostgreSQL::Test::BackgroundPsql::note = sub { print @_, "\n" };
}

# new_server(NAME, conf => LINES, ...)   The rest is for init, and install_path.
sub new_server
{
	my ($name, %params) = @_;
	my $conf = delete $params{conf} // '';
	my $server =
	  PostgreSQL::Test::Cluster->new($name,
		install_path => delete $params{install_path});

	$server->init(%params,
		extra => [ qw(-E UTF8 --locale=C), @{ $params{extra} // [] } ]);
	$server->append_conf(
		'postgresql.conf', qq{
		log_statement = none
		client_min_messages = warning
		shared_buffers = 64MB
		max_connections = 50
		jit = off
		$conf}
	);
	$server->start;
	return $server;
}

# A database is a server, which stands for its "postgres", or [SERVER, NAME].
sub database
{
	my ($db) = @_;
	return ref $db eq 'ARRAY' ? @$db : ($db, 'postgres');
}

sub sql
{
	my ($db, $sql) = @_;
	my ($server, $name) = database($db);
	return $server->safe_psql($name, $sql);
}

# What a script prints as errors, each with its SQLSTATE.  It goes on after one.
sub error_of
{
	my ($db, $sql) = @_;
	my ($server, $name) = database($db);
	my (undef, undef, $errors) = $server->psql(
		$name, $sql,
		on_error_stop => 0,
		extra_params => [qw(-v VERBOSITY=verbose)]
	);
	return $errors;
}

sub wait_until
{
	my ($db, $condition) = @_;
	my ($server, $name) = database($db);
	$server->poll_query_until($name, "SELECT $condition")
	  or die "gave up waiting for $condition";
	return;
}

# Returns the output of a program that must succeed.
sub run_program
{
	my @command = @_;
	my ($output, $errors);
	IPC::Run::run(\@command, '<', \undef, '>', \$output, '2>', \$errors)
	  or die "@command failed:\n$output$errors";
	return $output;
}

sub bridge
{
	local $ENV{PYTHONPATH} = 'test/lib';
	return decode_json(run_program($ENV{NT_PYTHON}, qw(-B test/t/bridge.py), @_));
}

1;
