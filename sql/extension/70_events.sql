
-- Following users' DDL.
-- New in 2.0.

CREATE FUNCTION tree_follow_ddl() RETURNS event_trigger
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON FUNCTION tree_follow_ddl() IS
    'event trigger that keeps managed tables right through changes of schema';

CREATE EVENT TRIGGER nested_tree_ddl_start ON ddl_command_start
    WHEN TAG IN ('ALTER TABLE', 'CREATE TRIGGER', 'DROP TRIGGER', 'DROP INDEX', 'DROP TABLE',
                 'ALTER SUBSCRIPTION', 'DROP SUBSCRIPTION')
    EXECUTE FUNCTION tree_follow_ddl();

CREATE EVENT TRIGGER nested_tree_ddl_end ON ddl_command_end
    WHEN TAG IN ('ALTER TABLE', 'CREATE TRIGGER', 'DROP TRIGGER', 'DROP TABLE',
                 'ALTER SUBSCRIPTION', 'DROP SUBSCRIPTION', 'CREATE TABLE',
                 'CREATE FOREIGN TABLE', 'CREATE SCHEMA', 'ALTER TYPE', 'GRANT', 'REVOKE',
                 'CREATE PUBLICATION', 'ALTER PUBLICATION')
    EXECUTE FUNCTION tree_follow_ddl();

-- A schema changes under session_replication_role = replica as it does without.
ALTER EVENT TRIGGER nested_tree_ddl_start ENABLE ALWAYS;
ALTER EVENT TRIGGER nested_tree_ddl_end ENABLE ALWAYS;
