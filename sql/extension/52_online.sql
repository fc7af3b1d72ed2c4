
-- Attaching a table that is in use.

CREATE PROCEDURE tree_attach_concurrently(
    tbl regclass,
    encoding text DEFAULT 'interval',
    id name DEFAULT NULL,
    parent name DEFAULT NULL,
    order_by text DEFAULT NULL,
    initial_order text DEFAULT NULL,
    scope name[] DEFAULT NULL,
    max_depth integer DEFAULT NULL,
    max_children integer DEFAULT NULL,
    gapless boolean DEFAULT false,
    columns jsonb DEFAULT NULL,
    adopt boolean DEFAULT false,
    unique_index boolean DEFAULT NULL,
    batch_rows integer DEFAULT 5000,
    lock_wait interval DEFAULT '100 ms'
)
    AS 'MODULE_PATHNAME' LANGUAGE c;
COMMENT ON PROCEDURE tree_attach_concurrently(
    regclass, text, name, name, text, text, name[], integer, integer, boolean, jsonb,
    boolean, boolean, integer, interval
) IS 'attach a table while it is read and written; the same call resumes';
