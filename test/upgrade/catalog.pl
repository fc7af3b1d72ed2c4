# ALTER EXTENSION UPDATE makes the catalog that CREATE EXTENSION makes, and keeps the
# grants and the objects of a release's users.
use strict;
use warnings FATAL => 'all';

use PostgreSQL::Test::Utils qw(slurp_file);
use Release;
use Servers;
use Test::More;

my $update = 'ALTER EXTENSION nested_tree UPDATE';
my $install = 'CREATE SCHEMA kit; CREATE EXTENSION nested_tree SCHEMA kit;';
my $reader = '"the ""reader"""';
my $has_overloads = release eq '1.1';

# The routines whose parameters have changed, in every form that the catalog has.
my $changed = q{
	SELECT oid FROM pg_proc WHERE pronamespace = 'kit'::regnamespace AND proname IN
		('tree_attach', 'tree_copy', 'tree_detach', 'tree_is_leaf', 'tree_leaves',
		 'tree_rebuild', 'tree_size', 'tree_move')};

sub on_each
{
	my ($command) = @_;
	return
	  "SELECT format(\$\$$command\$\$, oid::regprocedure) FROM ($changed) f \\gexec\n";
}

# Who may call each of them, and who may pass that on.
sub grants
{
	return sql(
		$_[0], qq{
		SELECT DISTINCT proname, grantee::regrole::text, is_grantable
		FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
		WHERE oid IN ($changed) AND grantee <> proowner ORDER BY 1, 2, 3}
	);
}

# Every member with its comment and grants, as pg_upgrade would make it again.
sub catalog
{
	my ($server, $name) = @_;
	my $text = slurp_file(dump_file($server, $name, qw(--binary-upgrade --schema-only)));
	$text =~ s/^.*(binary_upgrade_set_next|relfrozenxid|\\(un)?restrict).*\n//gm;
	return [ sort split /\n--\n-- /, $text ];
}

# What a script says besides its results.
sub said
{
	my ($server, $name, $sql) = @_;
	my $messages;
	$server->psql($name, $sql, stderr => \$messages, on_error_die => 1);
	return $messages;
}

my $old = old_server();
sql($old, "CREATE ROLE keeper; CREATE ROLE lead; CREATE ROLE $reader");

# In each database a role without special rights installs, in a schema that it owns.
# That has functions which fit a call of the script better than the server's own do.
sub prepare
{
	my ($name, $sql) = @_;
	my $decoys = $name eq 'bare' ? '' : join '', map {
		qq{CREATE FUNCTION kit.$_ RETURNS text LANGUAGE plpgsql
		AS \$\$ BEGIN RAISE 'a function of the schema was called'; END \$\$;}
	} 'format(text, name, text)', 'format(text, regprocedure, text)',
	  'format(text, regprocedure, name)', 'array_agg(oid)';
	sql($old, "CREATE DATABASE $name OWNER keeper");
	sql([ $old, $name ], "SET ROLE keeper; $install $decoys RESET ROLE; $sql");
	return;
}

my $close = on_each('REVOKE ALL ON FUNCTION %s FROM PUBLIC');
my %cases = (
	closed => $close,
	granted_on => $close
	  . 'GRANT USAGE ON SCHEMA kit TO lead;'
	  . on_each('GRANT EXECUTE ON FUNCTION %s TO lead WITH GRANT OPTION')
	  . 'SET ROLE lead;'
	  . on_each("GRANT EXECUTE ON FUNCTION %s TO $reader"),
	other_defaults => q{
		ALTER DEFAULT PRIVILEGES REVOKE ALL ON FUNCTIONS FROM PUBLIC;
		ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO lead WITH GRANT OPTION}
);
prepare($_, $cases{$_}) for sort keys %cases;
my %granted = map { $_ => grants([ $old, $_ ]) } keys %cases;
prepare('bare', '');
prepare(
	'half_closed', q{
	REVOKE ALL ON FUNCTION kit.tree_size(anyelement) FROM PUBLIC;
	GRANT EXECUTE ON FUNCTION kit.tree_size(anyelement) TO lead}
);

# Each kind of object that can call a function, for each form that is retired.
my $overloads = !$has_overloads ? '' : q{
	CREATE VIEW matching AS SELECT tree_size(f, '{"name": ["a", "d"]}') FROM f WHERE id = 1;
	CREATE VIEW copy_blank AS SELECT count(*) FROM tree_copy('f', 4, 4, '{name}'::name[]);
	CREATE VIEW attach_unique AS SELECT tree_attach('g', true, encoding => 'interval');
	CREATE VIEW by_node AS SELECT id FROM f WHERE node <@ tree_node('f', 2);
	CREATE VIEW load AS SELECT count(*) FROM tree_from_json('f', '{"name": "root"}');
	CREATE VIEW count_rows AS SELECT tree_add_total('f', 'n')::text;
	CREATE VIEW rules AS SELECT * FROM tree_rules('f');
	SELECT tree_add_total('sites', 'members');
	ALTER TABLE sites ENABLE ROW LEVEL SECURITY;};
prepare(
	'users', qq{
	SET ROLE keeper;
	ALTER DATABASE users SET search_path = public, kit;
	SET search_path = public, kit;
	GRANT USAGE ON SCHEMA kit TO PUBLIC;
	CREATE TABLE f (id serial PRIMARY KEY, parent_id int, name text);
	CREATE TABLE g (id int PRIMARY KEY, parent_id int);
	INSERT INTO f (parent_id, name) VALUES (NULL, 'a'), (1, 'b'), (2, 'c'), (1, 'd');
	INSERT INTO g VALUES (1, NULL);
	SELECT tree_attach('f');
	CREATE VIEW sizes AS SELECT id, tree_size(f) FROM f;
	CREATE MATERIALIZED VIEW leaves AS SELECT l.name FROM f, tree_leaves(f) l WHERE f.id = 1;
	CREATE VIEW from_null AS SELECT name FROM tree_children(NULL::f);
	CREATE VIEW below AS SELECT x.id FROM f x, f a WHERE a.id = 2 AND tree_is_descendant(x, a);
	CREATE VIEW options AS SELECT o.*, tree_options('f')::text AS whole FROM tree_options('f') o;
	CREATE VIEW faults AS SELECT count(*) FROM tree_check('f');
	CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
	CREATE TRIGGER touch BEFORE UPDATE ON f FOR EACH ROW EXECUTE FUNCTION touch();
	CREATE TRIGGER named BEFORE UPDATE OF name ON f FOR EACH ROW EXECUTE FUNCTION touch();
	CREATE TRIGGER later AFTER UPDATE ON f FOR EACH ROW EXECUTE FUNCTION touch();
	CREATE TABLE sites (site int, id int, parent_id int, PRIMARY KEY (site, id));
	INSERT INTO sites VALUES (1, 1, NULL), (2, 1, NULL);
	SELECT tree_attach('sites', scope => '{site}');
	CREATE FUNCTION renumber() RETURNS bigint RETURN tree_rebuild('f');
	CREATE PROCEDURE clone() BEGIN ATOMIC
		SELECT count(*) FROM tree_copy('f', 2, 1, changes => '{"name": "e"}');
	END;
	CREATE VIEW attach AS SELECT tree_attach('g', max_depth => 3);
	CREATE VIEW detach AS SELECT tree_detach('g', true)::text;
	CREATE TABLE notes (folder int);
	INSERT INTO notes VALUES (1), (3), (4);
	CREATE POLICY on_leaves ON notes
		USING (folder IN (SELECT id FROM f WHERE tree_is_leaf(f)));
	ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
	GRANT SELECT ON notes, f TO $reader;
	$overloads}
);
prepare(
	'others', q{
	CREATE TABLE f (id int PRIMARY KEY, parent_id int);
	CREATE VIEW sizes AS SELECT kit.tree_size(f) FROM f;
	ALTER VIEW sizes OWNER TO lead;
	CREATE FUNCTION kit.retired_tree_size(anyelement) RETURNS int LANGUAGE sql AS 'SELECT 7'}
);

my $new = with_new_files($old);

# Until the update, a call that the library would misread is refused.
for my $call (
	q{tree_attach('g')}, q{tree_detach('f')},
	q{tree_rebuild('f')}, q{tree_copy('f', 2, 1)},
	q{tree_size(NULL::f)}, q{tree_is_leaf(NULL::f)},
	q{tree_leaves(NULL::f)}, q{tree_move('f', 2, 1)},
	q{tree_check('f')}, q{tree_resize('f', 3, 3)},
	$has_overloads ? q{tree_attach('g', unique_index => false)} : ()
  )
{
	like(
		error_of([ $new, 'users' ], "SELECT $call"),
		qr/55000.*HINT:  $update;/s,
		"$call asks for the update"
	);
}

sql($new, 'CREATE DATABASE fresh OWNER keeper');
sql([ $new, 'fresh' ], "SET ROLE keeper; $install");
is( sql(
		[ $new, 'bare' ], qq{
		SET ROLE keeper; BEGIN; SET LOCAL search_path = 'mine';
		$update; SHOW search_path; SHOW client_min_messages; COMMIT}
	),
	"mine\nwarning",
	'the update leaves the settings alone'
);
is_deeply(catalog($new, 'bare'), catalog($new, 'fresh'), 'both ways give one catalog');
for my $change (
	'ALTER FUNCTION kit.tree_depth COST 7',
	q{COMMENT ON OPERATOR kit.<^ (kit.ni_node, kit.ni_node) IS 'other'},
	'REVOKE SELECT ON kit.tree_tables FROM PUBLIC'
  )
{
	my $before = "@{ catalog($new, 'bare') }";
	sql([ $new, 'bare' ], $change);
	ok("@{ catalog($new, 'bare') }" ne $before, "the comparison notices $change");
}

for my $name (sort keys %cases)
{
	is(said($new, $name, "SET ROLE keeper; $update"), '', "$name: the update is silent");
	is(grants([ $new, $name ]), $granted{$name}, "$name: the grants stay");
	next if $name eq 'other_defaults';
	is(grants(restore($new, "${name}_again", dump_file($new, $name))),
		$granted{$name}, "$name: a dump keeps them");
}

like(
	said($new, 'half_closed', $update),
	$has_overloads ? qr/WARNING:  the forms of function tree_size had/ : qr/^$/,
	'the update warns if, and only if, the forms of a function had different grants'
);
is(join(' ', grep { /^tree_size/ } split /\n/, grants([ $new, 'half_closed' ])),
	'tree_size|lead|f', 'and lets in only who could call them all');

my $notice = said($new, 'users', "SET ROLE keeper; $update");
like($notice, qr/NOTICE:.*\Q$_\E/s, "the notice names $_")
  for 'view public.sizes', 'materialized view public.leaves',
  'function public.renumber()', 'function public.clone()',
  'policy on_leaves on table public.notes';
like($notice, qr/WARNING:  nodes repeat across scopes in these tables: public.sites$/m,
	'a warning names the table whose nodes have no tags');
like($notice, qr/WARNING:  these BEFORE triggers .*: touch on public.f$/m,
	'a warning names the trigger that a change of position no longer fires');
like($notice, qr/WARNING:  totals count rows .*: public.sites$/m,
	'a warning names the total under row-level security')
  if $has_overloads;

sub objects_work
{
	my ($db, $when) = @_;
	my @steps = (
		[ 'SELECT tree_size FROM sizes ORDER BY id', "4\n2\n1\n1" ],
		[ 'REFRESH MATERIALIZED VIEW leaves; TABLE leaves', "c\nd" ],
		[ "SET ROLE $reader; TABLE notes", "3\n4" ],
		[ 'TABLE below; SELECT parent FROM options; TABLE faults', "3\nparent_id\n0" ],
		[ 'DELETE FROM f WHERE id IN (2, 3); SELECT renumber()', '1' ],
		[ q{CALL clone(); SELECT tree_size(f) FROM f WHERE name = 'e'}, '2' ],
		[ q{TABLE attach; SELECT max_depth FROM tree_options('g')}, "1\n3" ],
		[ q{TABLE attach; TABLE detach; TABLE g}, "1\n\n1|" ]
	);
	push @steps, [ 'TABLE matching', '2' ], [ 'TABLE by_node ORDER BY id', "2\n3" ],
	  [ q{TABLE load; SELECT node FROM f WHERE name = 'root'}, "1\n2" ],
	  [ 'TABLE count_rows; TABLE rules', "\nn|total|1||" ],
	  [ 'TABLE copy_blank; SELECT parent_id FROM f WHERE name IS NULL', "1\n4" ],
	  [
		q{TABLE attach_unique;
		SELECT indisunique FROM pg_index WHERE indexrelid = 'g_node_idx'::regclass},
		"1\nt"
	  ]
	  if $has_overloads;
	is(sql($db, "BEGIN; SET LOCAL search_path = public, kit; $_->[0]; ROLLBACK"),
		$_->[1], ($_->[0] =~ s/\s+/ /gr) . " $when")
	  for @steps;
	like(error_of($db, 'TABLE public.from_null'),
		qr/22004.*HINT:.*tree_top/s, "a view that passes NULL for the top is refused $when");
	is( sql(
			$db, q{
			SELECT proname FROM pg_proc WHERE proname ~ '^tree_'
			GROUP BY 1 HAVING count(*) > 1}
		),
		'',
		"each function has one signature $when"
	);
	return;
}

objects_work([ $new, 'users' ], 'after the update');
objects_work(restore($new, 'users_again', dump_file($new, 'users'), 'keeper'),
	'after a restore by the owner');

my $retired = q{
	SELECT proname, proowner = 'keeper'::regrole FROM pg_proc
	WHERE proname ~ '^retired_' ORDER BY 1};
sql([ $new, 'others' ], "SET ROLE keeper; $update");
is( sql([ $new, 'others' ], $retired),
	"retired_tree_size|f\nretired_tree_size_|f",
	'a retired function gets a free name, and no owner who could meddle with its users'
);

# Following the notice, and dropping the extension, both leave nothing behind.
sql(
	[ $new, 'users' ], q{
	SET ROLE keeper;
	CREATE OR REPLACE VIEW faults AS SELECT count(*) FROM tree_check('f');
	DROP FUNCTION retired_tree_check}
);
unlike(sql([ $new, 'users' ], $retired), qr/check/, 'the owner can be rid of one');
sql([ $new, 'users' ], 'SET ROLE keeper; DROP EXTENSION nested_tree CASCADE');
is(sql([ $new, 'users' ], $retired), '', 'and the rest go with the extension');

done_testing();
