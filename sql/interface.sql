-- What applications depend on.  After a release, lines are only added here.
-- `make pin-interface` writes the expected file anew.
\pset format unaligned
\pset tuples_only on
SET intervalstyle = postgres;

CREATE TEMP VIEW member AS
SELECT classid, objid FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
WHERE refclassid = 'pg_extension'::regclass AND deptype = 'e' AND extname = 'nested_tree';

-- Types
SELECT typname, typlen, typalign, typstorage, typreceive <> 0 AS binary_io
FROM pg_type x JOIN member ON (classid, objid) = (x.tableoid, x.oid)
WHERE typelem = 0 AND typrelid = 0 ORDER BY typname;

-- Functions, less those that only the server can call
SELECT concat_ws(' ',
    format('%s(%s) -> %s:', proname, pg_get_function_arguments(oid), pg_get_function_result(oid)),
    CASE prokind WHEN 'a' THEN 'aggregate' WHEN 'w' THEN 'window' END,
    CASE provolatile WHEN 'i' THEN 'immutable' WHEN 's' THEN 'stable' ELSE 'volatile' END,
    CASE WHEN proisstrict THEN 'strict' END,
    CASE proparallel WHEN 's' THEN 'parallel-safe' WHEN 'r' THEN 'parallel-restricted' END,
    CASE WHEN proleakproof THEN 'leakproof' END,
    CASE WHEN prosecdef THEN 'security-definer' END,
    CASE WHEN proacl IS NOT NULL THEN 'restricted' END) COLLATE "C"
FROM pg_proc x JOIN member ON (classid, objid) = (x.tableoid, x.oid)
WHERE 'internal'::regtype <> ALL (proargtypes::oid[] || prorettype) ORDER BY 1;

-- Operators
SELECT concat_ws(' ',
    format('%s -> %s:', oid::regoperator, oprresult::regtype), oprcode,
    'commutator ' || nullif(oprcom, 0)::regoperator,
    'negator ' || nullif(oprnegate, 0)::regoperator,
    CASE WHEN oprcanhash THEN 'hashes' END,
    CASE WHEN oprcanmerge THEN 'merges' END) COLLATE "C"
FROM pg_operator x JOIN member ON (classid, objid) = (x.tableoid, x.oid) ORDER BY 1;

-- Casts
SELECT format('%s -> %s: %s', castsource::regtype, casttarget::regtype,
    CASE castcontext WHEN 'e' THEN 'explicit' WHEN 'a' THEN 'assignment' ELSE 'implicit' END)
    COLLATE "C"
FROM pg_cast x JOIN member ON (classid, objid) = (x.tableoid, x.oid) ORDER BY 1;

-- Operator classes
SELECT amname, opcname, opcintype::regtype, opcdefault,
    (SELECT string_agg(amopstrategy || ' ' || amopopr::regoperator, ', '
                       ORDER BY amopstrategy, amopopr::regoperator::text COLLATE "C")
     FROM pg_amop WHERE amopfamily = opcfamily)
FROM pg_opclass c JOIN member ON (classid, objid) = (c.tableoid, c.oid)
JOIN pg_am am ON am.oid = opcmethod ORDER BY amname, opcname;

-- Views
SELECT relname, attname, format_type(atttypid, atttypmod)
FROM pg_class c JOIN member ON (classid, objid) = (c.tableoid, c.oid)
JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 ORDER BY relname, attnum;

-- Functions, operators and types with no comment: none
SELECT pg_describe_object(classid, objid, 0) COLLATE "C" FROM member
WHERE classid IN ('pg_proc'::regclass, 'pg_operator'::regclass, 'pg_type'::regclass)
  AND NOT EXISTS (SELECT FROM pg_description WHERE (classoid, objoid) = (classid, objid))
  AND NOT EXISTS (SELECT FROM pg_type
                  WHERE (tableoid, oid) = (classid, objid) AND (typelem <> 0 OR typrelid <> 0))
ORDER BY 1;
