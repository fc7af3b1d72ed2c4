-- Imports a CSV file that has a column for each level into the table categories:
--
--     psql -f import_columns.sql -v columns='Region,Country,Town' < towns.csv
--
--     -v empty=skip   if an empty cell is a level that the row lacks
--     -v empty=fill   if it stands for the cell above, as in merged cells or a staircase
--     -v alike=on     if "Fruit" and "fruit." are different names
--
-- import/read_cells.sql and import/read_lines.sql have more options.

\set ON_ERROR_STOP on
\if :{?empty} \else \set empty '' \\ \endif
\if :{?alike} \else \set alike off \\ \endif
\ir import/read_cells.sql

SELECT pg_temp.refuse(min(first), 'has a column of numbers',
    'Choose the levels, as in -v columns=1,2.  For ids, add -v ids=on.  For codes such as 1.2, use import_codes.sql.')
FROM (SELECT min(number) FROM lines, unnest(cells) WITH ORDINALITY c (cell, place)
      WHERE :'columns' = '' AND cell <> '' AND number > (SELECT min(number) FROM lines)
      GROUP BY place HAVING bool_and(cell ~ '^[-+]?[0-9][0-9.,]*$')) numbers (first) \gset

-- Empty cells at the end only make the path shorter.
UPDATE lines SET cells = cells[:(
    SELECT coalesce(max(n), 0) FROM generate_subscripts(cells, 1) n WHERE cells[n] <> '')];
SELECT pg_temp.refuse(min(number), 'has an empty cell',
    'If it lacks that level, add -v empty=skip.  If the cell above holds for it, add -v empty=fill.')
FROM lines WHERE '' = ANY (cells) AND :'empty' NOT IN ('skip', 'fill') \gset
SELECT pg_temp.refuse(min(number), 'has no root', 'If the cell above holds for it, add -v empty=fill.')
FROM lines WHERE cells[1] = '' AND :'empty' = 'skip' \gset

-- The cell above holds as long as those to its left are the same.
SELECT :'empty' = 'fill' AS fills \gset
\if :fills
    DO $$
    DECLARE
        l     lines;
        above text[];
    BEGIN
        FOR l IN SELECT * FROM lines ORDER BY number LOOP
            FOR n IN 1..cardinality(l.cells) LOOP
                EXIT WHEN l.cells[n] NOT IN ('', above[n]) OR above[n] IS NULL;
                l.cells[n] := above[n];
            END LOOP;
            above := l.cells;
            UPDATE lines SET cells = above WHERE number = l.number;
        END LOOP;
    END $$;
\endif
UPDATE lines SET path = array_remove(array_remove(cells, ''), NULL);

-- A name is typed again in each row below it, and a slip would split its branch.
SELECT pg_temp.refuse(min(number), 'spells a name in another way than a line above',
                      'Spell them the same.  If they are different names, add -v alike=on.')
FROM (SELECT number, path[n] <> first_value(path[n]) OVER (
                 PARTITION BY path[:n - 1], rtrim(lower(normalize(path[n], NFKC)), '.') ORDER BY number)
      FROM lines, generate_subscripts(path, 1) n) s (number, differs)
WHERE differs AND NOT :'alike'::boolean \gset

\set flat_hint 'Give the separator, as in -v separator='';'', and more than one column.'
\ir import/make_rows.sql
