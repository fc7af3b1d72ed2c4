# Under a plain position index, a move and an insert below it still wait for each other,
# and a move and another table's foreign key check do not.  test/tables/test_neighbours.py
# has the rarer races.

setup
{
    SET client_min_messages = warning;
    CREATE TABLE folders (id int PRIMARY KEY, parent_id int);
    INSERT INTO folders VALUES (1, NULL), (2, 1), (3, 2), (4, NULL);
    DO $$ BEGIN PERFORM tree_attach('folders'); END $$;
    CREATE TABLE files (folder_id int REFERENCES folders);
}

teardown { DROP TABLE files, folders; }

session mover
setup { BEGIN; }
step move { UPDATE folders SET parent_id = 4 WHERE id = 2; }
step moved { COMMIT; }

session writer
setup { BEGIN; }
step upload { INSERT INTO files VALUES (3); }
step add { INSERT INTO folders VALUES (5, 3); }
step save { UPDATE folders SET parent_id = 2, node = '1.1.1' WHERE id = 3; }
step written { COMMIT; }

session reader
step look { SELECT id, node FROM folders ORDER BY node; }

permutation move upload moved written look
permutation upload move written moved look
permutation move add moved written look
permutation add move save written moved look
