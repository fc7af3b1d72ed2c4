-- A drive for many tenants: row-level security, sharing that is inherited downward,
-- a trash, an order set by drag and drop, folder sizes and paging.  Run it in an empty
-- database, as a superuser.  It creates the role drive_app, which outlives the database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE folders (
    tenant_id    integer NOT NULL,
    id           uuid NOT NULL DEFAULT gen_random_uuid(),
    parent_id    uuid,
    name         text NOT NULL,
    trashed_from uuid CHECK (trashed_from IS NULL OR parent_id IS NULL),
    in_trash     boolean,
    PRIMARY KEY (tenant_id, id),
    FOREIGN KEY (tenant_id, parent_id) REFERENCES folders ON DELETE CASCADE,
    FOREIGN KEY (tenant_id, trashed_from) REFERENCES folders ON DELETE CASCADE
);
CREATE UNIQUE INDEX ON folders (tenant_id, parent_id, name) WHERE parent_id IS NOT NULL;
CREATE INDEX ON folders (tenant_id, trashed_from) WHERE trashed_from IS NOT NULL;

CREATE TABLE files (
    tenant_id integer,
    folder_id uuid,
    name      text,
    bytes     bigint NOT NULL,
    PRIMARY KEY (tenant_id, folder_id, name),
    FOREIGN KEY (tenant_id, folder_id) REFERENCES folders ON DELETE CASCADE
);

CREATE TABLE shares (
    tenant_id integer,
    member    text,
    folder_id uuid,
    can_edit  boolean NOT NULL,
    PRIMARY KEY (tenant_id, member, folder_id),
    FOREIGN KEY (tenant_id, folder_id) REFERENCES folders ON DELETE CASCADE
);
CREATE INDEX ON shares (tenant_id, folder_id);

-- Other tables hold ids, never nodes, so the index on the node need not be unique.
SELECT tree_attach('folders', parent => 'parent_id', scope => '{tenant_id}');
--> 0

-- Every folder knows the size of all that is below it, and whether it is in the trash.
SELECT tree_add_total('folders', 'bytes', value => 'bytes', source => 'files',
                      count_hidden => true) \gset
SELECT tree_add_inherited('folders', 'in_trash',
                          'trashed_from IS NOT NULL OR parent.in_trash IS TRUE') \gset

--------------------------------------------------------------------------- Sharing

-- The application says who is asking; with a connection pool, by SET LOCAL.  Whoever
-- can send SQL as drive_app can claim to be anyone.
CREATE FUNCTION current_tenant() RETURNS integer STABLE
RETURN nullif(current_setting('drive.tenant', true), '')::integer;
CREATE FUNCTION current_member() RETURNS text STABLE
RETURN current_setting('drive.member', true);

-- A policy on folders cannot read folders.  These run as the tables' owner, to whom
-- the policies do not apply.
CREATE FUNCTION shared_nodes(to_edit boolean) RETURNS SETOF ni_node STABLE SECURITY DEFINER
BEGIN ATOMIC
    SELECT (SELECT node FROM folders WHERE tenant_id = s.tenant_id AND id = s.folder_id
                                       AND NOT in_trash)
    FROM shares s
    WHERE tenant_id = current_tenant() AND member = current_member() AND (can_edit OR NOT to_edit);
END;

CREATE FUNCTION may_edit(folder uuid) RETURNS boolean STABLE SECURITY DEFINER
RETURN EXISTS (SELECT FROM folders, shared_nodes(to_edit => true) shared
               WHERE tenant_id = current_tenant() AND id = folder AND node <@ shared);

CREATE FUNCTION is_read_only(folder uuid) RETURNS boolean STABLE SECURITY DEFINER
RETURN EXISTS (SELECT FROM folders
               WHERE tenant_id = current_tenant() AND id = folder AND NOT may_edit(parent_id));

CREATE FUNCTION share(folder uuid, member text, can_edit boolean) RETURNS boolean
SECURITY DEFINER
BEGIN ATOMIC
    INSERT INTO shares SELECT current_tenant(), member, folder, can_edit WHERE may_edit(folder)
    ON CONFLICT ON CONSTRAINT shares_pkey DO UPDATE SET can_edit = excluded.can_edit
    RETURNING true;
END;

ALTER TABLE folders ENABLE ROW LEVEL SECURITY;
ALTER TABLE files ENABLE ROW LEVEL SECURITY;

-- Members see all at or below their shares: one range of the index for each share.  They
-- put folders only into those that they may edit, and take them only from such.
CREATE POLICY shared ON folders
    USING (node <@ ANY (ARRAY(SELECT shared_nodes(to_edit => false))))
    WITH CHECK (ni_parent(node) <@ ANY (ARRAY(SELECT shared_nodes(to_edit => true)))
                AND NOT is_read_only(id));

-- Files go by their folder.  Read them through it, as find_files does.
CREATE POLICY see ON files FOR SELECT USING (
    EXISTS (SELECT FROM folders f WHERE (f.tenant_id, f.id) = (files.tenant_id, folder_id)));
CREATE POLICY add ON files FOR INSERT
    WITH CHECK (tenant_id = current_tenant() AND may_edit(folder_id));
CREATE POLICY change ON files FOR UPDATE
    USING (tenant_id = current_tenant() AND may_edit(folder_id));
CREATE POLICY remove ON files FOR DELETE
    USING (tenant_id = current_tenant() AND may_edit(folder_id));

------------------------------------------------------------------------- The trash

-- A trashed folder becomes a root that remembers its parent.  So its files leave the
-- sizes above it, and in_trash suspends every share within it.
CREATE FUNCTION trash(folder uuid) RETURNS boolean SECURITY DEFINER
BEGIN ATOMIC
    UPDATE folders SET trashed_from = parent_id, parent_id = NULL
    WHERE tenant_id = current_tenant() AND id = folder AND may_edit(parent_id) RETURNING true;
END;

CREATE FUNCTION restore(folder uuid) RETURNS boolean SECURITY DEFINER
BEGIN ATOMIC
    UPDATE folders SET parent_id = trashed_from, trashed_from = NULL
    WHERE tenant_id = current_tenant() AND id = folder AND may_edit(trashed_from) RETURNING true;
END;

CREATE FUNCTION list_trash() RETURNS TABLE (id uuid, name text, bytes numeric)
STABLE SECURITY DEFINER
BEGIN ATOMIC
    SELECT id, name, tree_total(f, 'bytes') FROM folders f
    WHERE tenant_id = current_tenant() AND trashed_from IS NOT NULL AND may_edit(trashed_from);
END;

-- The foreign keys take the subfolders, the files and the shares along.
CREATE FUNCTION empty_trash() RETURNS SETOF text SECURITY DEFINER
BEGIN ATOMIC
    DELETE FROM folders
    WHERE tenant_id = current_tenant() AND trashed_from IS NOT NULL AND may_edit(trashed_from)
    RETURNING name;
END;

--------------------------------------------------------------------------- Reading

-- One page of a folder's subfolders.  Pass the last id of a page to get the next.
CREATE FUNCTION folder_page(folder uuid, size integer, after uuid DEFAULT NULL)
RETURNS TABLE (id uuid, name text, bytes numeric) STABLE
BEGIN ATOMIC
    SELECT (item).id, (item).name, tree_total(item, 'bytes')
    FROM folders f, tree_walk(f, levels => 1, max_rows => size, after => after::text)
    WHERE f.tenant_id = current_tenant() AND f.id = folder;
END;

CREATE FUNCTION find_files(pattern text) RETURNS SETOF files STABLE
BEGIN ATOMIC
    SELECT * FROM files WHERE tenant_id = current_tenant()
       AND folder_id = ANY (ARRAY(SELECT id FROM folders)) AND name LIKE pattern;
END;

DO $$ BEGIN CREATE ROLE drive_app; EXCEPTION WHEN duplicate_object THEN END $$;
GRANT SELECT, INSERT (tenant_id, id, parent_id, name), UPDATE (parent_id, name)
    ON folders TO drive_app;
GRANT SELECT, INSERT, UPDATE, DELETE ON files TO drive_app;
REVOKE EXECUTE ON FUNCTION shared_nodes, may_edit, is_read_only, share, trash, restore,
    list_trash, empty_trash FROM PUBLIC;
GRANT EXECUTE ON FUNCTION shared_nodes, may_edit, is_read_only, share, trash, restore,
    list_trash, empty_trash TO drive_app;

-------------------------------------------------------------------------------- Use

-- A new tenant gets a root, and a member who may edit it.
INSERT INTO folders (tenant_id, name) VALUES (1, 'drive'), (2, 'other drive');
INSERT INTO shares SELECT tenant_id, 'owner', id, true FROM folders;

SET ROLE drive_app;
SET drive.tenant = 1;
SET drive.member = 'owner';

SELECT id AS root FROM folders \gset
INSERT INTO folders VALUES (1, DEFAULT, :'root', 'design') RETURNING id AS design \gset
INSERT INTO folders VALUES (1, DEFAULT, :'root', 'finance') RETURNING id AS finance \gset
INSERT INTO folders VALUES (1, DEFAULT, :'root', 'legal') RETURNING id AS legal \gset
INSERT INTO folders VALUES (1, DEFAULT, :'design', 'print') RETURNING id AS print \gset
INSERT INTO files VALUES
    (1, :'design', 'logo.svg', 30), (1, :'print', 'poster.pdf', 500),
    (1, :'finance', 'budget.ods', 70), (1, :'legal', 'lease.pdf', 8);

-- Drag and drop.
SELECT tree_move('folders', :'legal'::uuid, :'design'::uuid, 'before', match => '{"tenant_id": 1}');
--> 1

SELECT name, bytes FROM folder_page(:'root', 2);
--> legal | 8
--> design | 530
SELECT name, bytes FROM folder_page(:'root', 2, after => :'design');
--> finance | 70

-- A guest sees the shared folder, wherever it goes, and nothing above or beside it.
SELECT share(:'design', 'guest', can_edit => false);
--> t
UPDATE folders SET parent_id = :'finance' WHERE id = :'design';
SET drive.member = 'guest';
SELECT name FROM folders ORDER BY node;
--> design
--> print
SELECT name FROM find_files('%.pdf');
--> poster.pdf

-- The trash takes all that is below a folder, for the guest too.
SET drive.member = 'owner';
SELECT trash(:'finance');
--> t
SELECT name, tree_total(f, 'bytes') FROM folders f ORDER BY node;
--> drive | 8
--> legal | 8
SELECT name, bytes FROM list_trash();
--> finance | 600
SET drive.member = 'guest';
SELECT count(*) FROM find_files('%');
--> 0

SET drive.member = 'owner';
SELECT restore(:'finance');
--> t
SELECT trash(:'print');
--> t
SELECT empty_trash();
--> print
SELECT name, bytes FROM folder_page(:'root', 10);
--> legal | 8
--> finance | 100

RESET ROLE;
