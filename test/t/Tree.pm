# A managed table with the columns tenant, id, parent_id and name, and what to
# assert of it.  One Tree can stand for tables of one name in several databases.
package Tree;

use strict;
use warnings FATAL => 'all';

use JSON::PP;
use Servers;
use Test::More;

my %pmptt = (encoding => 'pmptt', max_depth => 10, max_children => 20);
my %scope = (scope => '{tenant}');
my %order_column =
  (interval => 'node', pmptt => 'sibling_order', nested_set => 'set_start');

# Tree->new(TABLE => {OPTION => VALUE, ...}, ...)   The options are tree_attach's.
sub new
{
	my ($class, %options) = @_;
	my @names = sort keys %options;
	my $sql = bridge('sql', map { encode_json($options{$_}) } @names);

	return map {
		bless { %{ $options{ $names[$_] } }, %{ $sql->[$_] }, name => $names[$_] },
		  $class
	} 0 .. $#names;
}

# One table in each encoding, with these options besides.
sub encodings
{
	my ($class, $prefix, %more) = @_;
	return $class->new(
		"${prefix}_interval" => { encoding => 'interval', %more },
		"${prefix}_pmptt" => { %pmptt, %more },
		"${prefix}_nested_set" => { encoding => 'nested_set', %more }
	);
}

# Every encoding, with every option that is stored with a table.
sub variants
{
	my ($class) = @_;
	return (
		$class->encodings('plain'),
		$class->encodings('scoped', %scope),
		$class->encodings('sorted', order_by => 'name DESC', max_depth => 12),
		$class->new(
			gapless => { encoding => 'interval', gapless => JSON::PP::true },
			unique_index => { encoding => 'interval', unique_index => JSON::PP::true }
		)
	);
}

# Tables with a second tree, by the column mentor_id.  Each encoding is once the first
# and once the second.
sub pairs
{
	my ($class) = @_;
	my @firsts = $class->new(
		pair_1 => { encoding => 'interval', %scope },
		pair_2 => {%pmptt},
		pair_3 => { encoding => 'nested_set' }
	);
	my %mentor = (parent => 'mentor_id');
	my @seconds = $class->new(
		pair_1 => { encoding => 'nested_set', %scope, %mentor },
		pair_2 => { encoding => 'interval', %mentor },
		pair_3 => { %pmptt, max_depth => 8, max_children => 200, %mentor }
	);

	$_->{second} = shift @seconds for @firsts;
	return @firsts;
}

sub name { return $_[0]{name}; }

# Takes further arguments for tree_attach.
sub attach_sql
{
	my ($self, @more) = @_;
	return
	  join(', ', $self->{attach} =~ s/TABLE_NAME/$self->{name}/r =~ s/\)$//r, @more)
	  . ');'
	  . ($self->{second} ? $self->{second}->attach_sql(@more) : '');
}

# The argument ends the foreign key.
sub create_sql
{
	my ($self, $key) = @_;
	my $scope = $self->{scope} ? 'tenant, ' : '';
	my $mentor = !$self->{second} ? '' : qq{,
		mentor_id int, FOREIGN KEY (${scope}mentor_id) REFERENCES $self->{name}
		ON DELETE SET NULL (mentor_id) @{[ $key // '' ]}};

	$key //= 'ON DELETE CASCADE';
	return qq{
		CREATE TABLE $self->{name} (
			tenant int NOT NULL DEFAULT 0, id int, parent_id int,
			name text NOT NULL DEFAULT '', PRIMARY KEY (${scope}id),
			FOREIGN KEY (${scope}parent_id) REFERENCES $self->{name} $key $mentor);};
}

# In each scope, the roots are 1 and 2, and row n has the children 3n to 3n + 2.  It is
# the mentor of 5n to 5n + 4.
sub fill_sql
{
	my ($self, $rows) = @_;
	my $last_tenant = $self->{scope} ? 1 : 0;
	my ($column, $mentor) =
	  $self->{second} ? (', mentor_id', ', nullif(id / 5, 0)') : ('', '');

	return qq{
		INSERT INTO $self->{name} (tenant, id, parent_id, name $column)
		SELECT tenant, id, nullif(id / 3, 0), md5(id::text) $mentor
		FROM generate_series(1, $rows) id, generate_series(0, $last_tenant) tenant
		ORDER BY id;};
}

# A table with a past: its order is neither that of the ids nor that of the heap,
# and it has gaps and refined positions, so nothing could derive it again.
sub sample_sql
{
	my ($self, $key) = @_;
	my $table = $self->{name};
	my $by_hand = $self->{order_by} ? '' : qq{
		SELECT tree_move('$table', 5, 4, 'before', '{"tenant": 0}');
		SELECT tree_move('$table', 30, 6, 'first_child', '{"tenant": 0}');
		SELECT tree_move('$table', 2, 1, 'before', '{"tenant": 0}');};
	$by_hand .= qq{
		SELECT tree_move('$table', 17, 6, 'before', '{"tenant": 0}',
			tree => 'mentor_id');}
	  if $self->{second};

	return $self->create_sql($key) . $self->fill_sql(200) . $self->attach_sql . qq{
		UPDATE $table SET parent_id = 8 WHERE id = 11;
		UPDATE $table SET parent_id = 8 WHERE id = 9;
		DELETE FROM $table WHERE id IN (100, 150);
		$by_hand
		UPDATE $table SET name = name || '!' WHERE id % 7 = 1;};
}

# Each kind of write, on a sample.  Rounds 1 to 9 can follow one another.
sub writes_sql
{
	my ($self, $round) = @_;
	my $table = $self->{name};
	my $id = 1000 * $round;
	my $both = !$self->{second} ? '' : qq{
		UPDATE $table SET mentor_id = 2 + $round % 2 WHERE id IN ($id, 7);
		UPDATE $table SET parent_id = 20 + $round, mentor_id = 10 + $round
		WHERE id = 35;};

	return qq{
		INSERT INTO $table (id, parent_id, name)
		VALUES ($id + 1, $id, 'child first'), ($id, 3, 'new'), ($id + 2, NULL, 'root');
		UPDATE $table SET parent_id = 6 + $round % 2 WHERE tenant = 0 AND id = 4;
		UPDATE $table SET name = 'renamed $round' WHERE id = 13;
		$both
		DELETE FROM $table WHERE id = 160 + $round;};
}

# One statement for each reading tool, from a row of the first scope.
sub reads_sql
{
	my ($self, $id) = @_;
	return join '',
	  map { "SELECT $_ FROM $self->{name} r WHERE tenant = 0 AND id = $id;\n" } (
		map { "tree_$_(r)" }
		  qw(children descendants leaves ancestors siblings depth is_leaf
		  size path render json)
	  ),
	  'tree_is_descendant(r, r)', 'tree_common_ancestor(r, r)',
	  'tree_find(r, ARRAY[md5((3 * id)::text)])',
	  'tree_json_agg(id, parent_id, to_jsonb(r))';
}

sub contents_sql
{
	return "SELECT r FROM $_[0]{name} r ORDER BY tenant, id;";
}

# Who is whose child, and in which order.
sub shape_sql
{
	my ($self) = @_;
	return qq{
		SELECT tenant, parent_id,
			array_agg(id ORDER BY $order_column{$self->{encoding}})
		FROM $self->{name} GROUP BY 1, 2 ORDER BY 1, 2;};
}

sub contents { return sql($_[1], $_[0]->contents_sql); }
sub shape { return sql($_[1], $_[0]->shape_sql); }

# Wrong rows, by plain SQL that shares nothing with the upkeep.
sub audit_sql
{
	my ($self) = @_;
	my $sql = $self->{audit} =~ s/TABLE_NAME/$self->{name}/gr . ' LIMIT 5;';
	my $mentors = $self->{second} or return $sql;
	my $columns = join ', ', map { "mentor_$_ AS $_" } @{ $mentors->{columns_of} };
	my $rows =
	  "(SELECT tenant, id, mentor_id AS parent_id, $columns FROM $self->{name}) own";

	return $sql . $mentors->{audit} =~ s/TABLE_NAME/$rows/gr . ' LIMIT 5;';
}

# Prints nothing if tree_check and amcheck find nothing.
sub check_sql
{
	my ($table) = @_;
	my $leaves = qq{(
		SELECT oid FROM pg_class WHERE relkind = 'r' AND (oid = '$table'::regclass
			OR oid IN (SELECT relid FROM pg_partition_tree('$table')))) leaf};

	return qq{
		SELECT * FROM tree_check('$table') LIMIT 5;
		SELECT * FROM $leaves, verify_heapam(leaf.oid);
		SELECT count(bt_index_check(indexrelid, heapallindexed => true))
		FROM $leaves LEFT JOIN pg_index ON indrelid = leaf.oid
		GROUP BY leaf.oid HAVING count(*) < 3;};
}

# An old catalog's tree_check is refused until the update.
sub faults_sql
{
	my ($self) = @_;
	return $self->audit_sql . ($self->{awaits_update} ? '' : check_sql($self->{name}));
}

sub is_sound
{
	my ($self, $db, $when) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is(sql($db, $self->faults_sql), '', "$self->{name}: sound $when");
}

# The table is sound, and has exactly these contents.
sub holds
{
	my ($self, $db, $contents, $when) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	die 'nothing to compare' if $contents eq '';
	return is_deeply(
		[ split /\n/, sql($db, $self->faults_sql . $self->contents_sql) ],
		[ split /\n/, $contents ],
		"$self->{name}: the same rows, and sound, $when"
	);
}

# Writes leave the table sound, and a cycle is refused.
sub has_upkeep
{
	my ($self, $db, $round, $when) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is(
		sql(
			$db,
			$self->writes_sql($round)
			  . $self->faults_sql . qq{
			DO \$\$ BEGIN
				UPDATE $self->{name} SET parent_id = 3 WHERE id = 1;
				RAISE 'a cycle was let in';
			EXCEPTION WHEN check_violation THEN END \$\$}
		),
		'',
		"$self->{name}: upkeep works $when"
	);
}

1;
