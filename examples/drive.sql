-- A drive for many tenants: row-level security, sharing that is inherited downward,
-- a trash, an order set by drag and drop, folder sizes and paging.  Run it in an empty
-- database, as a superuser.  It creates the role drive_app, which outlives the database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE items (
    tenant_id  integer NOT NULL,
    id         uuid NOT NULL DEFAULT gen_random_uuid(),
    parent_id  uuid,
    name       text NOT NULL,
    bytes      bigint NOT NULL DEFAULT 0,
    trashed_at timestamptz,
    PRIMARY KEY (tenant_id, id),
    FOREIGN KEY (tenant_id, parent_id) REFERENCES items ON DELETE CASCADE
);
CREATE UNIQUE INDEX items_name ON items (tenant_id, parent_id, name) NULLS NOT DISTINCT
    WHERE trashed_at IS NULL;
SELECT tree_attach('items', scope => '{tenant_id}');
--> 0

--------------------------------------------------------------------------- Sharing

-- A policy on items cannot read items, so a share holds a copy of the item's node.
-- The foreign key makes it follow the item, and end with it.
CREATE TABLE shares (
    tenant_id integer,
    member    text,
    node      ni_node,
    can_edit  boolean NOT NULL,
    PRIMARY KEY (tenant_id, member, node),
    FOREIGN KEY (tenant_id, node) REFERENCES items (tenant_id, node)
        ON UPDATE CASCADE ON DELETE CASCADE
);
CREATE INDEX ON shares (tenant_id, node);

-- The application says who is asking; with a connection pool, by SET LOCAL.  Whoever
-- can send SQL as drive_app can claim to be anyone.
CREATE FUNCTION current_tenant() RETURNS integer STABLE
RETURN nullif(current_setting('drive.tenant', true), '')::integer;
CREATE FUNCTION current_member() RETURNS text STABLE
RETURN current_setting('drive.member', true);

-- This runs as the tables' owner, to whom the policies do not apply.
CREATE FUNCTION may_edit(folder uuid) RETURNS boolean STABLE SECURITY DEFINER
RETURN EXISTS (
    SELECT FROM items i JOIN shares s ON s.tenant_id = i.tenant_id AND s.node @> i.node
    WHERE i.tenant_id = current_tenant() AND i.id = folder
      AND s.member = current_member() AND s.can_edit);

-- The lock holds the item at its node until the share is there to follow it.
CREATE FUNCTION share(item uuid, member text, can_edit boolean) RETURNS boolean
SECURITY DEFINER
BEGIN ATOMIC
    INSERT INTO shares
    SELECT tenant_id, member, node, can_edit FROM items
    WHERE tenant_id = current_tenant() AND id = item AND may_edit(item) FOR KEY SHARE
    ON CONFLICT ON CONSTRAINT shares_pkey DO UPDATE SET can_edit = excluded.can_edit
    RETURNING true;
END;

ALTER TABLE items ENABLE ROW LEVEL SECURITY;
ALTER TABLE shares ENABLE ROW LEVEL SECURITY;

CREATE POLICY own ON shares USING (tenant_id = current_tenant() AND member = current_member());
CREATE POLICY tenant ON items AS RESTRICTIVE USING (tenant_id = current_tenant());

-- Members see all at or below their shares.
CREATE POLICY see ON items FOR SELECT
    USING (EXISTS (SELECT FROM shares s WHERE s.node @> items.node));

-- They change what is in a folder that they may edit.  Writes are checked by the
-- parent, not by the node: a moved row gets its new node after the check.
CREATE POLICY add ON items FOR INSERT WITH CHECK (may_edit(parent_id));
CREATE POLICY change ON items FOR UPDATE USING (may_edit(parent_id));
CREATE POLICY remove ON items FOR DELETE USING (may_edit(parent_id));

DO $$ BEGIN CREATE ROLE drive_app; EXCEPTION WHEN duplicate_object THEN END $$;
GRANT SELECT, INSERT, DELETE, UPDATE (parent_id, name, bytes, trashed_at) ON items TO drive_app;
GRANT SELECT ON shares TO drive_app;
REVOKE EXECUTE ON FUNCTION may_edit, share FROM PUBLIC;
GRANT EXECUTE ON FUNCTION may_edit, share TO drive_app;

--------------------------------------------------------------------------- Reading

-- One page of a folder, straight from the index on the parent and the node.  Pass the
-- last node of a page to get the next.  If the folder has moved meanwhile, start again.
CREATE FUNCTION folder_page(folder uuid, size integer, after ni_node DEFAULT '')
RETURNS SETOF items STABLE
BEGIN ATOMIC
    SELECT * FROM items
    WHERE tenant_id = current_tenant() AND parent_id = folder AND node > after
      AND trashed_at IS NULL
    ORDER BY node LIMIT size;
END;

-- The size of a folder and of all in it, leaving out the trash.
CREATE FUNCTION sizes(folder uuid) RETURNS TABLE (name text, node ni_node, bytes numeric)
STABLE
BEGIN ATOMIC
    SELECT d.name, d.node, ni_subtree_sum(d.node, d.bytes) OVER ()
    FROM items f, tree_descendants(f, include_self => true, match => '{"trashed_at": null}') d
    WHERE f.tenant_id = current_tenant() AND f.id = folder
    ORDER BY d.node;
END;

-------------------------------------------------------------------------------- Use

-- A new tenant gets a root, and a member who may edit it.
INSERT INTO items (tenant_id, name) VALUES (1, 'drive'), (2, 'other drive');
INSERT INTO shares SELECT tenant_id, 'owner', node, true FROM items;

SET ROLE drive_app;
SET drive.tenant = 1;
SET drive.member = 'owner';

SELECT id AS root FROM items WHERE parent_id IS NULL \gset
INSERT INTO items (tenant_id, parent_id, name) VALUES (1, :'root', 'design') RETURNING id AS design \gset
INSERT INTO items (tenant_id, parent_id, name) VALUES (1, :'root', 'finance') RETURNING id AS finance \gset
INSERT INTO items (tenant_id, parent_id, name, bytes) VALUES
    (1, :'design', 'logo.svg', 30), (1, :'design', 'poster.pdf', 500),
    (1, :'design', 'sketch.png', 200), (1, :'finance', 'budget.ods', 70);
SELECT id AS logo FROM items WHERE name = 'logo.svg' \gset
SELECT id AS sketch FROM items WHERE name = 'sketch.png' \gset

-- Drag and drop.
SELECT tree_move('items', :'sketch'::uuid, :'logo'::uuid, 'before', match => '{"tenant_id": 1}');
--> 1

SELECT name FROM folder_page(:'design', 2);
--> sketch.png
--> logo.svg
SELECT max(node) AS last FROM folder_page(:'design', 2) \gset
SELECT name FROM folder_page(:'design', 2, after => :'last');
--> poster.pdf

SELECT name, bytes FROM sizes(:'root') WHERE ni_depth(node) <= 2;
--> drive | 800
--> design | 730
--> finance | 70

-- A guest sees the shared folder, wherever it goes, and nothing above or beside it.
SELECT share(:'design', 'guest', can_edit => false);
--> t
UPDATE items SET parent_id = :'finance' WHERE id = :'design';
SET drive.member = 'guest';
SELECT name FROM items ORDER BY node;
--> design
--> sketch.png
--> logo.svg
--> poster.pdf
SET drive.member = 'owner';

-- The trash marks one row, and match leaves out all below it.  Clearing the mark
-- brings the folder back in its old place.
UPDATE items SET trashed_at = now() WHERE id = :'design';
SELECT tree_render(NULL::items, match => '{"tenant_id": 1, "trashed_at": null}');
--> drive
--> └── finance
-->     └── budget.ods

-- Emptying the trash takes the contents and their shares along.
DELETE FROM items WHERE trashed_at IS NOT NULL;
SELECT count(*) FROM items;
--> 3

RESET ROLE;
