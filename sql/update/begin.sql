-- nested_tree: an update script, joined from sql/update/ and sql/extension/.
--
-- It alters no user's table.  A function whose parameters and result have the same types
-- as before is replaced in place, and keeps its grants and what depends on it.  Any other
-- is set aside here, and retired when its successor is there.

\echo Use "ALTER EXTENSION nested_tree UPDATE" to load this file. \quit

-- Others may have put objects into the extension's schema, so the blocks below look up no
-- name there.
DO $set_aside$
DECLARE
    changed CONSTANT pg_catalog.text[] := ARRAY[
        'tree_add_inherited(regclass, name, text)',
        'tree_add_total(regclass, name, text, regclass, name)',
        'tree_ancestors(anyelement, integer, boolean)',
        'tree_attach(regclass, boolean, name, name, text, text, name[], integer, integer, boolean, jsonb, boolean, boolean, text)',
        'tree_attach(regclass, text, name, name, text, text, name[], integer, integer, boolean, jsonb, boolean, boolean)',
        'tree_check(regclass)',
        'tree_children(anyelement, text, jsonb)',
        'tree_common_ancestor(anyelement, anyelement)',
        'tree_copy(regclass, anycompatible, anycompatible, name[], jsonb, jsonb, text)',
        'tree_copy(regclass, anycompatible, anycompatible, text, jsonb, jsonb)',
        'tree_delete(regclass, anycompatible, text, jsonb)',
        'tree_depth(anyelement)',
        'tree_descendants(anyelement, integer, boolean, text, jsonb)',
        'tree_detach(regclass, boolean)',
        'tree_find(anyelement, text[], name, jsonb)',
        'tree_from_json(regclass, jsonb, anycompatible, text, text, jsonb)',
        'tree_glob(anyelement, text, name, jsonb)',
        'tree_is_descendant(anyelement, anyelement)',
        'tree_is_leaf(anyelement)',
        'tree_is_leaf(anyelement, jsonb)',
        'tree_json(anyelement, name[], integer, text, jsonb)',
        'tree_leaves(anyelement)',
        'tree_leaves(anyelement, jsonb)',
        'tree_make_path(anyelement, text[], name, jsonb, jsonb)',
        'tree_move(regclass, anycompatible, anycompatible, text, jsonb)',
        'tree_node(regclass, anycompatible, jsonb)',
        'tree_options(regclass)',
        'tree_path(anyelement, name)',
        'tree_rebuild(regclass)',
        'tree_rebuild(regclass, boolean)',
        'tree_rebuild_subtree(regclass, anycompatible, jsonb)',
        'tree_render(anyelement, name, integer, text, jsonb)',
        'tree_resize(regclass, integer, integer)',
        'tree_rules(regclass)',
        'tree_siblings(anyelement, boolean)',
        'tree_size(anyelement)',
        'tree_size(anyelement, jsonb)',
        'tree_walk(anyelement, integer, integer, integer, text, text, jsonb, name)'
    ];
    script_path CONSTANT pg_catalog.text := pg_catalog.current_setting('search_path');
    old record;
    new_name pg_catalog.text;
BEGIN
    SET LOCAL search_path = pg_catalog, pg_temp;
    -- The last block of the script needs to know which routines are old.
    PERFORM set_config('nested_tree.old_routines', array_agg(objid)::text, true)
    FROM pg_depend d JOIN pg_extension e ON (e.tableoid, e.oid) = (d.refclassid, d.refobjid)
    WHERE extname = 'nested_tree' AND (classid, deptype) = ('pg_proc'::regclass::oid, 'e');

    FOR old IN
        SELECT oid, proname, pronamespace
        FROM pg_proc p
        WHERE oid = ANY (current_setting('nested_tree.old_routines')::oid[])
          AND format('%s(%s)', proname, oidvectortypes(proargtypes)) = ANY (changed)
        ORDER BY p.oid
    LOOP
        new_name := 'retired_' || old.proname;
        WHILE EXISTS (SELECT FROM pg_proc
                      WHERE (proname, pronamespace) = (new_name, old.pronamespace)) LOOP
            new_name := new_name || '_';
        END LOOP;
        EXECUTE format('ALTER FUNCTION %s RENAME TO %I', old.oid::regprocedure, new_name);
    END LOOP;
    PERFORM set_config('search_path', script_path, true);
END
$set_aside$;
