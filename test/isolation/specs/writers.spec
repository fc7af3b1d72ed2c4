# Who waits for whom in the default encoding.  This much runs in `make installcheck`;
# test/tables/test_isolation.py has every encoding and isolation level.

setup
{
	SET client_min_messages = warning;
	CREATE TABLE t (id integer PRIMARY KEY, parent_id integer);
	INSERT INTO t VALUES (1, NULL), (2, 1), (3, 1);
	DO 'BEGIN PERFORM tree_attach(''t''); END';
}

teardown { DROP TABLE t; }

session a
setup { BEGIN; }
step a_insert { INSERT INTO t VALUES (4, 2); }
step a_move { UPDATE t SET parent_id = 3 WHERE id = 2; }
step a_commit { COMMIT; }

session b
step b_insert { INSERT INTO t VALUES (5, 2); }
step b_read { SELECT id, node FROM t ORDER BY node; }

# Inserts under one parent do not wait, and get different places.
permutation a_insert b_insert a_commit b_read

# A reader neither waits for a move nor sees it; an insert waits, and follows it.
permutation a_move b_read b_insert a_commit b_read
