-- A virtual file system on nested intervals, as in the article "Static Trees and
-- Binary Fractions in PostgreSQL".  Run it in an empty database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE folders (
    id        integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    parent_id integer REFERENCES folders,
    name      text NOT NULL CHECK (name ~ '^[^/]+$'),
    UNIQUE (parent_id, name)
);
CREATE UNIQUE INDEX folders_one_root ON folders ((true)) WHERE parent_id IS NULL;

-- With gapless, siblings stay 1..n, so every folder has a fraction.
SELECT tree_attach('folders', gapless => true);
--> 0

CREATE VIEW folder_tree AS
SELECT id, array_to_string(tree_path(f), '/') AS path, node, ni_sum(node) AS fraction
FROM folders f ORDER BY node;

CREATE FUNCTION folder_at(path text) RETURNS folders STABLE LANGUAGE plpgsql AS $$
DECLARE
    folder folders;
BEGIN
    SELECT * INTO folder FROM tree_find(tree_top(NULL::folders), string_to_array(path, '/'));
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = format('folder "%s" does not exist', path);
    END IF;
    RETURN folder;
END $$;

-- A folder's interval lies inside those of its ancestors, and holds those of its
-- subfolders.  The index on node serves both tests.
CREATE FUNCTION folder_ancestors(path text) RETURNS SETOF folders STABLE
BEGIN ATOMIC
    SELECT a.* FROM folder_at(path) f JOIN folders a ON a.node @> f.node
    WHERE a.id <> f.id ORDER BY a.node;
END;

CREATE FUNCTION subfolders(path text) RETURNS SETOF folders STABLE
BEGIN ATOMIC
    SELECT d.* FROM folder_at(path) f JOIN folders d ON d.node <@ f.node
    WHERE d.id <> f.id ORDER BY d.node;
END;

-- The writes are plain SQL.  Shifting younger siblings, with their subtrees, into
-- the gap that a folder leaves is the extension's work.
CREATE PROCEDURE add_folder(parent text, name text)
BEGIN ATOMIC
    INSERT INTO folders (parent_id, name) VALUES ((folder_at(parent)).id, name);
END;

CREATE PROCEDURE move_folder(path text, new_parent text)
BEGIN ATOMIC
    UPDATE folders SET parent_id = target.id
    FROM folder_at(path) moved, folder_at(new_parent) target
    WHERE folders.id = moved.id;
END;

CREATE PROCEDURE delete_folder(path text) LANGUAGE plpgsql AS $$
DECLARE
    folder folders := folder_at(path);
BEGIN
    IF folder.parent_id IS NULL THEN
        RAISE restrict_violation USING MESSAGE = 'cannot delete the root folder';
    END IF;
    -- This refuses a folder that is not empty, with 23503.
    PERFORM tree_delete('folders', folder.id, children => 'restrict');
END $$;

INSERT INTO folders (name) VALUES ('app');
CALL add_folder('app', 'bin');
CALL add_folder('app', 'cache');
CALL add_folder('app', 'doc');
CALL add_folder('app/doc', 'html');
CALL add_folder('app/doc', 'man');
CALL add_folder('app', 'share');

SELECT path, node, fraction FROM folder_tree;
--> app | 1 | 3/2
--> app/bin | 1.1 | 7/4
--> app/cache | 1.2 | 11/8
--> app/doc | 1.3 | 19/16
--> app/doc/html | 1.3.1 | 39/32
--> app/doc/man | 1.3.2 | 75/64
--> app/share | 1.4 | 35/32

SELECT name FROM folder_ancestors('app/doc/man');
--> app
--> doc

SELECT name FROM subfolders('app/doc');
--> html
--> man

-- Both younger siblings move up by one.
CALL delete_folder('app/cache');
SELECT path, node, fraction FROM folder_tree;
--> app | 1 | 3/2
--> app/bin | 1.1 | 7/4
--> app/doc | 1.2 | 11/8
--> app/doc/html | 1.2.1 | 23/16
--> app/doc/man | 1.2.2 | 43/32
--> app/share | 1.3 | 19/16

CALL move_folder('app/doc', 'app/share');
SELECT path, node, fraction FROM folder_tree;
--> app | 1 | 3/2
--> app/bin | 1.1 | 7/4
--> app/share | 1.2 | 11/8
--> app/share/doc | 1.2.1 | 23/16
--> app/share/doc/html | 1.2.1.1 | 47/32
--> app/share/doc/man | 1.2.1.2 | 91/64
