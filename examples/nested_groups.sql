-- Groups within groups, in a policy.  Run it in an empty database, as a role that may
-- create roles.  It leaves nothing behind.

BEGIN;
CREATE EXTENSION IF NOT EXISTS nested_tree;

-- A member is a person or another group.
CREATE TABLE memberships (team text, member text, PRIMARY KEY (team, member));
INSERT INTO memberships VALUES
    ('staff', 'engineering'), ('staff', 'sales'), ('engineering', 'on call'),
    ('support', 'on call'), ('on call', 'ann'), ('sales', 'bob');
SELECT dag_attach('memberships', parent => 'team', child => 'member');
--> 6

CREATE TABLE documents (title text, shared_with text);
INSERT INTO documents VALUES
    ('handbook', 'staff'), ('design', 'engineering'), ('tickets', 'support'),
    ('prices', 'sales'), ('diary', 'bob');

-- The sub-select runs once for a query, however many documents it reads.
ALTER TABLE documents ENABLE ROW LEVEL SECURITY;
CREATE POLICY shared ON documents USING (shared_with IN (
    SELECT id FROM dag_ancestors('memberships', current_setting('app.person'),
                                 include_self => true)));

CREATE ROLE groups_app;
GRANT groups_app TO CURRENT_USER;
GRANT SELECT ON documents, memberships TO groups_app;
SET LOCAL ROLE groups_app;

SET LOCAL app.person = 'ann';
SELECT string_agg(title, ', ' ORDER BY title) FROM documents;
--> design, handbook, tickets
SET LOCAL app.person = 'bob';
SELECT string_agg(title, ', ' ORDER BY title) FROM documents;
--> diary, handbook, prices

-- Who can read the handbook, and through how many groups.
SELECT * FROM dag_descendants('memberships', 'staff')
WHERE id NOT IN (SELECT team FROM memberships) ORDER BY id;
--> ann | 3
--> bob | 2
ROLLBACK;
