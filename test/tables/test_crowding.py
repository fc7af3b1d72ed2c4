"""Inserts and moves that crowd one spot of a family in the interval encoding."""

import random

import pytest
from counters import measure
from online_attach import call_sql
from trees import LEVELS, Table, fails, mentions
from writer import Writer

HIGHEST = 2**63 - 1
LOWEST = -(2**63)
LEVEL_BYTES = 32
UPDATED = "SELECT pg_stat_get_xact_tuples_updated('t'::regclass)"
READ = """
    SELECT sum(pg_stat_get_xact_tuples_fetched(indexrelid)) FROM pg_index
    WHERE indrelid = 't'::regclass"""


def table(db, forest="", **options):
    db.rows("DROP TABLE IF EXISTS t; SET enable_seqscan = off")
    return Table(db, "interval").create(forest, more="rank int").attach(**options)


def longest_level(db):
    """In bytes.  A sort key has a digit for each half-byte, and a 0 after a level."""
    digits = db.value(
        "SELECT max(length(level)) FROM t, "
        "unnest(string_to_array(ni_sort_key(node), '0')) level"
    )
    return (int(digits) + 1) // 2


def arrivals(order, count):
    """The family once the ids 3 to count + 2 have arrived between 1 and 2.

    Also gives each id with the one that it goes before.
    """
    rng = random.Random(7)
    family, steps, spots = [1, 2], [], [1, 1]
    for n in range(count):
        which = n % 2 if order == "two spots" else 0
        at = spots[which]
        steps.append((n + 3, family[at]))
        family.insert(at, n + 3)
        if spots[1 - which] > at or (spots[1 - which] == at and which == 0):
            spots[1 - which] += 1
        if order == "hopping" and n % 60 == 59:
            spots[0] = rng.randrange(1, len(family))
        elif order == "at random":
            spots[0] += rng.random() < 0.5
        else:
            spots[which] += n // 2 % 2 if order == "two spots" else n % 2
    return family, steps


def array(values):
    return "'{" + ",".join(map(str, values)) + "}'::int[]"


def crowd(db, way, order, count):
    """Fill a new table in one transaction.  Gives the rows written and read."""
    family, steps = arrivals(order, count)
    rank = {row: n for n, row in enumerate(family)}
    t = table(db, **({"order_by": "rank"} if way == "order_by" else {}))
    db.rows(f"INSERT INTO t VALUES (1, NULL, '', 0), (2, NULL, '', {count + 1})")
    move = "PERFORM tree_move('t', s.id, s.before, 'before');" * (way != "order_by")
    db.rows("BEGIN")
    before = int(db.value(UPDATED)), int(db.value(READ))
    db.rows(
        f"""DO $$ DECLARE s record; BEGIN
        FOR s IN SELECT * FROM unnest({array(row for row, _ in steps)},
                {array(to for _, to in steps)}, {array(rank[row] for row, _ in steps)})
                AS s(id, before, rank) LOOP
            INSERT INTO t VALUES (s.id, NULL, '', s.rank); {move}
        END LOOP; END $$"""
    )
    written = count + int(db.value(UPDATED)) - before[0]
    costs = written, int(db.value(READ)) - before[1]
    db.rows("COMMIT")
    t.holds(" ".join(map(str, family)))
    assert longest_level(db) <= LEVEL_BYTES
    assert (t.values()["1"], t.values()["2"]) == ("1", "2")
    return costs


def grows_linearly(db, way, order):
    small, large = crowd(db, way, order, 200), crowd(db, way, order, 2000)
    assert large[0] <= 20 * small[0], (small, large)
    assert large[1] <= 20 * small[1], (small, large)


@pytest.mark.parametrize("order", ["zigzag", "at random", "two spots", "hopping"])
def test_sorted_inserts_rewrite_few_siblings(db, order):
    grows_linearly(db, "order_by", order)


def test_moves_to_one_spot_rewrite_few_siblings(db):
    grows_linearly(db, "tree_move", "zigzag")


@pytest.mark.parametrize("variant", ["plain", "unique", *LEVELS[1:]])
def test_siblings_take_their_subtrees_along(db, variant):
    family, steps = arrivals("zigzag", 130)
    t = table(db, "0(1(1001) 2(1002))", unique_index=variant == "unique")
    db.rows("SELECT tree_add_total('t', 'n')")
    if variant in LEVELS:
        db.rows(f"SET default_transaction_isolation = '{variant}'")
    for row, before in steps:
        db.rows(
            f"INSERT INTO t VALUES ({row}, NULL), ({1000 + row}, {row}); "
            f"SELECT tree_move('t', {row}, {before}, 'before')"
        )
    t.holds("0(" + " ".join(f"{row}({1000 + row})" for row in family) + ")")
    assert db.value("SELECT tree_total(t, 'n') FROM t WHERE id = 0") == str(1 + 2 * 132)


def test_one_statement_can_crowd_many_spots(db):
    """Each spot is far from the next, and its neighbours are not all read at first."""
    t = table(db, order_by="rank")
    db.rows(
        """INSERT INTO t SELECT i, NULL, '', i * 1000 FROM generate_series(1, 400) i;
        DO $$ BEGIN FOR i IN 1..120 LOOP
            INSERT INTO t SELECT spot * 1000 + i, NULL, '',
                spot * 1000 + CASE i % 2 WHEN 0 THEN i ELSE 1000 - i END
            FROM unnest('{1, 2, 200, 399, 400}'::int[]) spot;
        END LOOP; END $$"""
    )
    t.sound()
    assert longest_level(db) <= LEVEL_BYTES
    assert db.value("SELECT count(*) FROM t WHERE node::text = id::text") == "400"


def level(number, refinements):
    return ":".join([str(number)] * (refinements + 1))


def with_given_root(db, way, node):
    """Row 1 gets this node from an INSERT, or has it when the table is adopted."""
    if way == "inserted":
        t = table(db)
        db.rows("INSERT INTO t (id, node) VALUES (1, $1)", node)
    else:
        db.rows("DROP TABLE IF EXISTS t")
        t = Table(db, "interval").create(more="node ni_node")
        db.rows("INSERT INTO t (id, node) VALUES (1, $1)", node)
        t.attach(adopt=True)
    assert t.values()["1"] == node
    return t


def test_crowded_levels_can_be_stacked(db):
    """The root leaves 150 bytes of the longest node."""
    _, steps = arrivals("zigzag", 80)
    t = with_given_root(db, "inserted", level(HIGHEST, 244))
    parent = 1
    for base in range(100, 500, 100):
        t.insert([(base + 1, parent), (base + 2, parent)])
        for row, before in steps:
            t.insert([(base + row, parent)])
            db.rows(f"SELECT tree_move('t', {base + row}, {base + before}, 'before')")
        parent = base + steps[-1][0]
    # The audit's regular expression is too slow for such nodes.
    below = "p.id = c.parent_id AND c.node <^ p.node"
    assert db.value(f"SELECT count(*) FROM t c, t p WHERE {below}") == str(4 * 82)
    assert db.rows("SELECT * FROM tree_check('t')") == []
    assert t.values()["1"] == level(HIGHEST, 244)


@pytest.mark.parametrize("way", ["inserted", "adopted"])
def test_a_long_given_node_blocks_no_sibling(db, way):
    for node in (level(HIGHEST, 259), level(HIGHEST, 3), level(LOWEST, 200)):
        for sql, forest in (
            ("INSERT INTO t VALUES (2, NULL)", "1 2"),
            ("INSERT INTO t VALUES (2, NULL), (3, NULL), (4, 3)", "1 2 3(4)"),
            (
                "INSERT INTO t (id, node) VALUES (2, '5'); "
                "INSERT INTO t VALUES (3, 2); "
                "UPDATE t SET parent_id = NULL WHERE id = 3",
                "1 2 3" if node.startswith("-") else "2 1 3",
            ),
            (
                "INSERT INTO t (id, node) VALUES (2, '5'); "
                "SELECT tree_move('t', 2, 1, 'before')",
                "2 1",
            ),
        ):
            t = with_given_root(db, way, node)
            db.rows(sql)
            t.holds(forest)
            assert t.values()["2"].count(":") <= 1, t.values()


@pytest.mark.parametrize("way", ["at once", "concurrently"])
def test_attaching_places_rows_after_a_long_node(db, way):
    t = Table(db, "interval").create("1 2(4) 3", more="node ni_node")
    db.rows("UPDATE t SET node = $1 WHERE id = 1", level(HIGHEST, 259))
    db.rows(t.attach_sql(adopt=True) if way == "at once" else call_sql(adopt=True))
    t.holds("1 2(4) 3")


def test_the_hint_for_a_node_with_long_ancestors_works(db):
    t = with_given_root(db, "inserted", level(HIGHEST, 259))
    child = "INSERT INTO t VALUES (2, 1), (3, 2)"
    mentions(fails(db, "54000", child).hint, "tree_rebuild")
    db.rows(f"SELECT tree_rebuild('t'); {child}")
    t.holds("1(2(3))")


def full_spot(db, length=300, **options):
    """Rows 2 to 41 have levels of over this many bytes.  At 300, renumbering waits."""
    t = table(db, "1(100)", **options)
    db.rows(
        "INSERT INTO t (id, parent_id, node) SELECT i, 1, "
        f"('1.1' || repeat(':1', {length} + i))::ni_node "
        "FROM generate_series(2, 41) i; INSERT INTO t VALUES (50, NULL)"
    )
    return t


def forest_of(children, others):
    return f"1({' '.join(map(str, children))}) {others}".strip()


@pytest.mark.parametrize(
    "leave",
    ["DELETE FROM t WHERE id = 20", "UPDATE t SET parent_id = NULL WHERE id = 20"],
)
def test_a_neighbour_can_leave_while_renumbering_waits(db, leave):
    t = full_spot(db)
    pinner, mover = Writer(db), Writer(db)
    pinner.db.rows("BEGIN; INSERT INTO t VALUES (60, 1)")
    assert mover.start("SELECT tree_move('t', 50, 21, 'before')")
    pinner.db.rows(f"{leave}; COMMIT")
    assert mover.finish() is None
    children = [100, *range(2, 20), 50, *range(21, 42), 60]
    t.holds(forest_of(children, "20" if leave.startswith("UPDATE") else ""))
    pinner.db.close()
    mover.db.close()


def test_a_row_that_arrives_while_renumbering_waits_keeps_its_place(db):
    t = full_spot(db)
    pinner, mover = Writer(db), Writer(db)
    node = "1.1" + ":1" * 320 + ":0"
    pinner.db.rows(
        f"BEGIN; INSERT INTO t (id, parent_id, node) VALUES (60, 1, '{node}')"
    )
    assert mover.start("SELECT tree_move('t', 50, 21, 'before')")
    pinner.db.rows("COMMIT")
    assert mover.finish() is None
    t.holds(forest_of([100, *range(2, 21), 60, 50, *range(21, 42)], ""))
    pinner.db.close()
    mover.db.close()


@pytest.mark.parametrize("variant", ["plain", "unique"])
def test_two_moves_to_a_full_spot_do_not_deadlock(db, variant):
    """Each has pinned the parent by the time that it finds no room."""
    t = full_spot(db, unique_index=variant == "unique")
    first, second = Writer(db), Writer(db)
    second.db.rows("BEGIN; INSERT INTO t VALUES (60, 1)")
    assert first.start("SELECT tree_move('t', 50, 21, 'before')")
    assert not second.start("SELECT tree_move('t', 60, 31, 'before')")
    assert (second.finish(), first.finish()) == (None, None)
    children = [100, *range(2, 21), 50, *range(21, 31), 60, *range(31, 42)]
    t.holds(forest_of(children, ""))
    first.db.close()
    second.db.close()


@pytest.mark.parametrize("variant", ["plain", "unique"])
def test_a_crowded_move_does_not_deadlock_with_a_move_of_the_parent(db, variant):
    t = full_spot(db, 40, unique_index=variant == "unique")
    db.rows("INSERT INTO t VALUES (51, NULL)")
    crowder, mover = Writer(db), Writer(db)
    crowder.db.rows("BEGIN; INSERT INTO t VALUES (60, 1)")
    assert mover.start("UPDATE t SET parent_id = 51 WHERE id = 1")
    crowder.db.rows("SELECT tree_move('t', 60, 21, 'before'); COMMIT")
    assert mover.finish() is None
    family = forest_of([100, *range(2, 21), 60, *range(21, 42)], "")
    t.holds(f"50 51({family})")
    crowder.db.close()
    mover.db.close()


def puts_renumbering_off(db, t, busy, target):
    """Row 50 goes before the target at once, and row 51 later makes room there."""
    other, crowder = Writer(db), Writer(db)
    db.rows("INSERT INTO t VALUES (51, 100)")
    before = t.values()
    other.db.rows(f"BEGIN; {busy}")
    assert not crowder.start(f"SELECT tree_move('t', 50, {target}, 'before')")
    assert crowder.finish() is None
    after = t.values()
    assert [row for row in before if before[row] != after[row]] == ["50"]
    other.db.rows("COMMIT")
    db.rows(f"SELECT tree_move('t', 51, {target}, 'before')")
    t.sound()
    assert t.values()["50"].count(":") <= 1, t.values()
    other.db.close()
    crowder.db.close()


@pytest.mark.parametrize("variant", ["plain", "unique"])
def test_renumbering_waits_for_no_other_writer(db, variant):
    for busy in (
        "INSERT INTO t VALUES (60, 1)",
        "INSERT INTO t VALUES (60, 21)",
        "INSERT INTO t VALUES (60, 200)",
        "UPDATE t SET rank = 1 WHERE id = 1",
        "UPDATE t SET rank = 1 WHERE id = 21",
    ):
        t = full_spot(db, 40, unique_index=variant == "unique")
        db.rows("INSERT INTO t VALUES (200, 21)")
        puts_renumbering_off(db, t, busy, 21)


def test_renumbering_roots_waits_for_no_other_writer(db):
    t = table(db, "100 50")
    db.rows(
        "INSERT INTO t (id, node) SELECT i, ('1' || repeat(':1', 40 + i))::ni_node "
        "FROM generate_series(2, 41) i"
    )
    puts_renumbering_off(db, t, "INSERT INTO t VALUES (60, NULL)", 21)


def buffers_in_one_transaction(db, statements, count):
    """The statements run for each i of the ids 1 to count, which are sorted roots."""
    t = table(db, order_by="rank")
    db.rows(f"INSERT INTO t SELECT i, NULL, '', i FROM generate_series(1, {count}) i")
    loop = f"DO $$ BEGIN FOR i IN 1..{count} LOOP {statements}; END LOOP; END $$"
    cost = measure(db, lambda session: session.rows(loop))
    t.holds(" ".join(db.column("SELECT id FROM t ORDER BY rank")))
    return cost.buffers


@pytest.mark.parametrize(
    "statements",
    [
        "UPDATE t SET rank = -i WHERE id = i",
        "UPDATE t SET rank = 9000 + i WHERE id = i",
        "UPDATE t SET rank = 9000 - i WHERE id = i",
        "INSERT INTO t VALUES (9000 + i, NULL, '', 9000 + i);"
        " DELETE FROM t WHERE id = i",
    ],
)
def test_sorting_passes_few_of_its_own_dead_rows(db, statements):
    small, large = (buffers_in_one_transaction(db, statements, n) for n in (100, 1000))
    assert large <= 20 * small, (small, large)
