-- Imports lines such as "Food > Fruit > Apples" into the table categories:
--
--     psql -f import_paths.sql < paths.txt
--
--     -v separator=/   for "Food/Fruit".  With "," ";" or "tab" it runs import_columns.sql.
--     -v outline=on    runs import_outline.sql.
--
-- import/read_lines.sql has more options.  Lines that start with "#" are skipped.

\set ON_ERROR_STOP on
\if :{?separator} \else \set separator '' \\ \endif
\if :{?outline} \else \set outline off \\ \endif
SELECT :'separator' IN (',', ';', 'tab', E'\t') AS has_columns \gset

\if :outline
    \ir import_outline.sql
\elif :has_columns
    \ir import_columns.sql
\else
    \unset columns
    \ir import/read_lines.sql
    DELETE FROM lines WHERE line ~ '^\s*#';

    -- The default would cut an arrow in two, and take ids for a part of the roots' names.
    SELECT pg_temp.refuse(min(number), 'has an arrow',
        'If that parts the levels, add -v separator=''->''.  If not, add -v separator=''>''.')
    FROM lines WHERE :'separator' = '' AND line ~ '[-=]>' \gset
    SELECT pg_temp.refuse(min(number), 'starts with a number',
        'If that is its id, add -v ids=on.  If it is part of the name, add -v ids=off.')
    FROM lines WHERE :'ids' = '' AND line ~ :'numbered' AND (
        SELECT count(DISTINCT (regexp_match(line, :'numbered'))[2]) > greatest(1, count(*) / 2)
        FROM lines) \gset

    -- A path of files may start or end with its separator.
    UPDATE lines SET line = btrim(line, :'separator' || ' ') WHERE :'separator' IN ('/', '\');
    UPDATE lines SET path = ARRAY(
        SELECT btrim(step, E' \t')
        FROM string_to_table(line, coalesce(nullif(:'separator', ''), '>')) step);

    \set flat_hint 'Give the separator, as in -v separator=/, or use import_outline.sql, import_columns.sql or import_codes.sql.'
    \ir import/make_rows.sql
\endif
