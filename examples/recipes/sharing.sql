-- Folders that are shared with people and nested groups, in several tenants, under one
-- policy.  Run it in an empty database, as a superuser.  It creates the role sharing_app,
-- which outlives the database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE folders (
    tenant_id integer,
    id        integer,
    parent_id integer,
    name      text NOT NULL,
    PRIMARY KEY (tenant_id, id),
    FOREIGN KEY (tenant_id, parent_id) REFERENCES folders ON DELETE CASCADE
);
SELECT tree_attach('folders', scope => '{tenant_id}') \gset

-- A member is a person or another group, and may be in many groups.
CREATE TABLE memberships (
    tenant_id integer, group_name text, member text, PRIMARY KEY (tenant_id, group_name, member)
);
SELECT dag_attach('memberships', 'group_name', 'member', scope => '{tenant_id}') \gset

-- A share holds an id, since a node changes when its folder moves.
CREATE TABLE shares (
    tenant_id integer,
    member    text,
    folder_id integer,
    PRIMARY KEY (tenant_id, member, folder_id),
    FOREIGN KEY (tenant_id, folder_id) REFERENCES folders ON DELETE CASCADE
);
CREATE INDEX ON shares (tenant_id, folder_id);

-- The application says who is asking; with a connection pool, by SET LOCAL.  This runs
-- as the owner, to whom the policy does not apply.
CREATE FUNCTION shared_nodes() RETURNS SETOF ni_node STABLE SECURITY DEFINER ROWS 10
BEGIN ATOMIC
    SELECT (SELECT node FROM folders WHERE tenant_id = s.tenant_id AND id = s.folder_id)
    FROM (SELECT nullif(current_setting('app.tenant', true), '')::integer,
                 current_setting('app.member', true)) me (tenant, name)
         JOIN shares s ON s.tenant_id = me.tenant
    WHERE s.member = ANY (me.name || ARRAY(
        SELECT id FROM dag_ancestors('memberships', me.name,
                                     match => jsonb_build_object('tenant_id', coalesce(me.tenant, 0)))));
END;

-- A node names its tenant, so this is all.  Each share is one range of an index.
ALTER TABLE folders ENABLE ROW LEVEL SECURITY;
CREATE POLICY shared ON folders USING (node <@ ANY (ARRAY(SELECT shared_nodes())));

-- The way down to a share is a view, which reads as the owner.  In the policy it would
-- let a guest delete the folders above, and make each query test every row.
CREATE VIEW sidebar WITH (security_barrier) AS
SELECT id, parent_id, name, node FROM folders WHERE node <@ ANY (ARRAY(SELECT shared_nodes()))
UNION
SELECT id, parent_id, name, node FROM folders
WHERE node = ANY (ARRAY(SELECT unnest(ni_lineage(shared_nodes()))));

DO $$ BEGIN CREATE ROLE sharing_app; EXCEPTION WHEN duplicate_object THEN END $$;
GRANT SELECT, INSERT, UPDATE, DELETE ON folders TO sharing_app;
GRANT SELECT ON sidebar TO sharing_app;
REVOKE EXECUTE ON FUNCTION shared_nodes FROM PUBLIC;
GRANT EXECUTE ON FUNCTION shared_nodes TO sharing_app;

INSERT INTO folders VALUES
    (1, 1, NULL, 'company'), (1, 2, 1, 'design'), (1, 3, 2, 'logos'), (1, 4, 3, 'old'),
    (1, 5, 1, 'payroll'), (1, 6, 1, 'news'), (2, 1, NULL, 'rival'), (2, 3, 1, 'plans');
INSERT INTO memberships VALUES (1, 'staff', 'artists'), (1, 'artists', 'ann');
INSERT INTO shares VALUES (1, 'ann', 3), (1, 'staff', 6), (2, 'staff', 1);

SET ROLE sharing_app;
SET app.tenant = 1;
SET app.member = 'ann';

-- "Shared with me".
SELECT tree_render(r) FROM tree_roots(tree_top(NULL::folders), match => '{"tenant_id": 1}') r;
--> logos
--> └── old
--> news

-- tree_json_agg would nest these.
SELECT ni_outline_number(node) OVER (), name FROM sidebar ORDER BY node;
--> 1 | company
--> 1.1 | design
--> 1.1.1 | logos
--> 1.1.1.1 | old
--> 1.2 | news

RESET ROLE;
