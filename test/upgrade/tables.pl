# Tables, rules and views that a release stored serve under today's library: before
# ALTER EXTENSION UPDATE, after it, and restored from a dump of either.
use strict;
use warnings FATAL => 'all';

use JSON::PP;
use Release;
use Servers;
use Test::More;
use Tree;

# What a release lacks, tried on every table once the catalog has it.  Each is a
# name, a script in which TABLE_NAME stands for the table, and a query that must
# then be true, also after further writes.  In it, "r" is row 3 of the first scope,
# and "subtree" is r and the rows below it, found through parent_id alone.
my @features = (
	[
		'a row by its id', '',
		q{tree_row(NULL::TABLE_NAME, 3, '{"tenant": 0}') = r}
	],
	[
		'a size with match', '',
		q{tree_size(r, '{"tenant": 0}') = (SELECT count(*) FROM subtree)}
	],
	[
		'an inherited column',
		q{ALTER TABLE TABLE_NAME ADD below_3 boolean;
		SELECT tree_add_inherited('TABLE_NAME', 'below_3',
			'(tenant, id) = (0, 3) OR parent.below_3 IS TRUE')},
		q{ARRAY(SELECT id FROM TABLE_NAME WHERE below_3 ORDER BY id) =
			ARRAY(SELECT id FROM subtree ORDER BY id)}
	],
	[
		'a total',
		q{SELECT tree_add_total('TABLE_NAME', 'ids', 'id')},
		q{tree_total(r, 'ids') = (SELECT sum(id) FROM subtree)}
	],
	[
		'a greatest value',
		q{SELECT tree_add_total('TABLE_NAME', 'last', 'name', aggregate => 'max')},
		q{tree_total_as(r, 'last', NULL::text) = (SELECT max(name) FROM subtree)}
	],
	[
		'a second tree',
		q{ALTER TABLE TABLE_NAME ADD mentor_id int;
		UPDATE TABLE_NAME SET mentor_id = 3 WHERE id BETWEEN 20 AND 29;
		SELECT tree_attach('TABLE_NAME', parent => 'mentor_id',
			scope => (tree_options('TABLE_NAME')).scope)},
		q{ARRAY(SELECT id FROM tree_descendants(r, tree => 'mentor_id') ORDER BY id) =
			ARRAY(SELECT generate_series(20, 29))}
	],
	[
		'the top', '',
		q{tree_size(r) < (SELECT count(*) FROM tree_descendants(tree_top(r)))}
	],
	[
		'a subtree as a condition', '',
		q{ARRAY(SELECT id FROM TABLE_NAME x WHERE tree_is_descendant(x, r, true) ORDER BY id) =
			ARRAY(SELECT id FROM subtree ORDER BY id)}
	],
);

# 1.0 has neither plain position indexes nor rules.
my $has_rules = release ne '1.0';
my @trees = grep { !exists $_->{unique_index} } Tree->variants;
push @trees, Tree->new(plain => { encoding => 'interval', unique_index => JSON::PP::false })
  if $has_rules;
my $options = 'SELECT * FROM tree_tables ORDER BY tbl::text';
my $version = q{SELECT extversion FROM pg_extension WHERE extname = 'nested_tree'};
my $newest =
  q{SELECT default_version FROM pg_available_extensions WHERE name = 'nested_tree'};

# A view for each reading tool, and one that calls a writing tool.
sub views_sql
{
	my ($tree) = @_;
	my ($table, $n) = ($tree->name, 0);
	my @reads = map { s/SELECT (.*) FROM/SELECT ($1)::text FROM/r } split /^/,
	  $tree->reads_sql(3);
	return join '', (map { "CREATE VIEW ${table}_" . $n++ . " AS $_" } @reads),
	  qq{CREATE VIEW ${table}_move AS
		SELECT tree_move('$table', 40, 2, match => '{"tenant": 0}')::text;};
}

# The table's rows, and all that its views show.  Before the update, the tools that the
# views call are refused (catalog.pl).
sub answers
{
	my ($tree, $db, $is_updated) = @_;
	my @reads = $is_updated ? split /^/, $tree->reads_sql(3) : ();
	return sql($db,
		join('', map { 'TABLE ' . $tree->name . "_$_;" } 0 .. $#reads)
		  . $tree->contents_sql);
}

# A partitioned tree with each kind of rule, and an attach that has not ended.
my $ruled = q{
	CREATE TABLE folders (site int, id int, parent_id int, name text, path text,
		PRIMARY KEY (site, id)) PARTITION BY LIST (site);
	CREATE TABLE folders_1 PARTITION OF folders FOR VALUES IN (1);
	CREATE TABLE folders_2 PARTITION OF folders FOR VALUES IN (2);
	CREATE TABLE files (site int, folder int, size int,
		FOREIGN KEY (site, folder) REFERENCES folders);
	INSERT INTO folders SELECT site, id, nullif(id / 2, 0), id
	FROM generate_series(1, 2) site, generate_series(1, 20) id;
	SELECT tree_attach('folders', scope => '{site}');
	SELECT tree_add_total('folders', 'gone'), tree_add_total('folders', 'n'),
		tree_add_total('folders', 'bytes', 'size', 'files'),
		tree_add_inherited('folders', 'path', $$coalesce(parent.path, '') || '/' || name$$);
	SELECT tree_drop_total('folders', 'gone');
	INSERT INTO files SELECT site, id, site * id FROM folders;

	CREATE TABLE halfway (id int PRIMARY KEY, parent_id int,
		CHECK (id < 3 OR current_setting('test.stop', true) IS NULL));
	INSERT INTO halfway VALUES (1, NULL), (2, 1), (3, 2);};

# A table whose triggers count a row's writes, and note its changes of position.
my $watched = q{
	CREATE TABLE watched (id int PRIMARY KEY, parent_id int, writes int DEFAULT 0, seen text);
	INSERT INTO watched VALUES (1, NULL), (2, NULL), (3, 1), (4, 3);
	SELECT tree_attach('watched');
	CREATE TABLE moves (id int, was text, becomes text);
	CREATE FUNCTION count_write() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
		NEW.writes := OLD.writes + 1; NEW.seen := NEW.node; RETURN NEW; END $$;
	CREATE FUNCTION note_move() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
		INSERT INTO public.moves VALUES (NEW.id, OLD.node, NEW.node); RETURN NULL; END $$;
	CREATE TRIGGER count_write BEFORE UPDATE ON watched
		FOR EACH ROW EXECUTE FUNCTION count_write();
	CREATE TRIGGER note_move AFTER UPDATE OF node ON watched
		FOR EACH ROW EXECUTE FUNCTION note_move();};

sub triggers_see_final_values
{
	my ($db, $when) = @_;
	return is(
		sql(
			$db, q{
			BEGIN;
			UPDATE watched SET parent_id = 2 WHERE id = 3 RETURNING node, seen;
			SELECT id, writes FROM watched WHERE id > 2 ORDER BY id;
			TABLE moves ORDER BY id;
			ROLLBACK}
		),
		"2.1|2.1\n3|1\n4|0\n3|1.1|2.1\n4|1.1.1|2.1.1",
		"a moved row is written once, with its final node, $when"
	);
}

sub rules_hold
{
	my ($db, $round, $when, $is_updated) = @_;
	my $check = $is_updated ? q{SELECT * FROM tree_check('folders');} : '';
	my $wrong = q{
		WITH RECURSIVE below AS (
			SELECT site, id AS top, id FROM folders UNION ALL
			SELECT c.site, top, c.id FROM folders c
			JOIN below p ON (p.site, p.id) = (c.site, c.parent_id))
		SELECT count(*) > 0, count(*) FILTER (WHERE (
			tree_total(f, 'n') = (
				SELECT count(*) FROM below WHERE (site, top) = (f.site, f.id))
			AND tree_total(f, 'bytes') = (
				SELECT coalesce(sum(size), 0) FROM below b JOIN files USING (site)
				WHERE (site, top, folder) = (f.site, f.id, b.id))
			AND path = coalesce((
				SELECT path FROM folders WHERE (site, id) = (f.site, f.parent_id)), '')
				|| '/' || name) IS NOT TRUE)
		FROM folders f;};

	return is(
		sql(
			$db, qq{$wrong
			INSERT INTO folders VALUES (1, 100 + $round, 4, 'new');
			INSERT INTO files VALUES (1, 100 + $round, 1000);
			UPDATE folders SET parent_id = 2 + $round % 2 WHERE id = 4;
			DELETE FROM files WHERE folder = 10 + $round;
			$wrong
			$check
			SELECT tbl, problem FROM tree_health()
			WHERE tbl::text IN ('folders', 'halfway') ORDER BY tbl::text}
		),
		"t|0\nt|0\nfolders|nodes repeat across scopes\nhalfway|unfinished attach",
		"stored rules are followed $when"
	);
}

sub attach_resumes
{
	my ($db, $when) = @_;
	return is(
		sql(
			$db, q{
			CALL tree_attach_concurrently('halfway');
			SELECT node FROM halfway ORDER BY id}
		),
		"1\n1.1\n1.1.1",
		"an unfinished attach resumes $when"
	);
}

sub has_features
{
	my ($tree, $db, $round, $when) = @_;
	my $table = $tree->name;
	my $queries = join '', map {
		qq{WITH RECURSIVE subtree AS (
				SELECT * FROM $table WHERE (tenant, id) = (0, 3)
				UNION ALL
				SELECT c.* FROM $table c
				JOIN subtree p ON (p.tenant, p.id) = (c.tenant, c.parent_id))
			SELECT '$_->[0]', $_->[2] FROM $table r WHERE (tenant, id) = (0, 3);}
	} @features;

	sql($db, join(';', map { $_->[1] } @features) =~ s/TABLE_NAME/$table/gr);
	my $script = $queries . $tree->writes_sql($round) . $queries . $tree->faults_sql;
	return is_deeply(
		[ split /\n/, sql($db, $script =~ s/TABLE_NAME/$table/gr) ],
		[ (map { "$_->[0]|t" } @features) x 2 ],
		"$table: what is new works $when"
	);
}

my $old = old_server();
sql($old, 'CREATE EXTENSION nested_tree; CREATE EXTENSION amcheck');
is(sql($old, $newest), release, 'the old server has only the release');
sql($old, join '', map { $_->sample_sql . views_sql($_) } @trees);
sql($old, $watched);
if ($has_rules)
{
	sql($old, $ruled);
	like(error_of($old, "SET test.stop = on; CALL tree_attach_concurrently('halfway')"),
		qr/23514/, 'an attach stops halfway');
}
my %answers;
for my $tree (@trees)
{
	$answers{ $tree->name } = [ map { answers($tree, $old, $_) } 0, 1 ];
}
my $described = sql($old, $options);
my $dump = dump_file($old, 'postgres');
my $new = with_new_files($old);

# The options and answers are the stored ones, and the tables take writes.
sub serves
{
	my ($db, $round, $when) = @_;
	my $is_updated = sql($db, $version) ne release ? 1 : 0;

	$_->{awaits_update} = !$is_updated for @trees;
	is(sql($db, $options), $described, "the same options $when") if $is_updated;
	rules_hold($db, $round, $when, $is_updated) if $has_rules;
	triggers_see_final_values($db, $when);
	for my $tree (@trees)
	{
		my $table = $tree->name;
		is( answers($tree, $db, $is_updated),
			$answers{$table}[$is_updated],
			"$table: the same answers $when"
		);
		$tree->is_sound($db, $when);
		my $move =
		  $is_updated
		  ? "TABLE ${table}_move"
		  : "UPDATE $table SET parent_id = 2 WHERE (tenant, id) = (0, 40)";
		like(
			sql(
				$db, qq{
				UPDATE $table SET parent_id = 13 WHERE (tenant, id) = (0, 40);
				$move;
				SELECT 'under', parent_id FROM $table WHERE (tenant, id) = (0, 40)}
			),
			qr/^under\|2$/m,
			"$table: a row moves $when"
		);
		$tree->has_upkeep($db, $round, $when);
	}
	return;
}

my $restored = restore($new, 'restored', $dump);
is(sql($restored, $version), sql($new, $newest), 'a restore is up to date');
serves($restored, 1, 'after a restore');

# The old database takes the same writes, and must then give the restored one's answers.
is(sql($new, $version), release, 'the catalog is still the old one');
serves($new, 1, 'before the update');
$answers{ $_->name }[1] = answers($_, $restored, 1) for @trees;
has_features($_, $restored, 2, 'after a restore') for @trees;
attach_resumes($restored, 'after a restore') if $has_rules;

my $stored = q{
	SELECT oid, xmin, relfilenode FROM pg_class
	WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace ORDER BY 1};
my $before = sql($new, $stored);
sql($new, 'ALTER EXTENSION nested_tree UPDATE');
is(sql($new, $version), sql($new, $newest), 'the update changes the version');
is(sql($new, $stored), $before, 'and alters no table');
serves(restore($new, 'updated', dump_file($new, 'postgres')),
	2, 'after the update and a restore');
serves($new, 2, 'after the update');
has_features($_, $new, 3, 'after the update') for @trees;
attach_resumes($new, 'after the update') if $has_rules;

# A scoped table keeps its nodes until a rebuild tags them, in the same order.
my $repeating = q{SELECT tbl FROM tree_health() WHERE problem = 'nodes repeat across scopes'};
for my $tree (grep { $_->{scope} && $_->{encoding} eq 'interval' && !$_->{gapless} } @trees)
{
	my $table = $tree->name;
	my $rows = "SELECT tenant, id FROM $table ORDER BY tenant, node";
	my $order = sql($new, $rows);

	is(sql($new, "SELECT count(ni_tag(node)) FROM $table"), 0, "$table: no tags yet");
	like(sql($new, $repeating), qr/^$table$/m, "$table: tree_health lists it");
	sql($new, "SELECT tree_rebuild('$table')");
	is(sql($new, "SELECT bool_and(ni_tag(node) IS NOT DISTINCT FROM tenant) FROM $table"),
		't', "$table: a rebuild tags it");
	is(sql($new, $rows), $order, "$table: in the same order");
	unlike(sql($new, $repeating), qr/^$table$/m, "$table: and it is healthy");
}

done_testing();
