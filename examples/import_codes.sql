-- Imports a CSV file of codes such as 01.2.3 and names into the table categories:
--
--     psql -f import_codes.sql -v columns='Code,Title' < codes.csv
--
--     -v code_separator=-   by default a dot; empty for codes such as 1112
--     -v padding=0          for 01.00.000 or 1100: the zeros of a level that is not used
--     -v separator=' '      for lines such as "1.2 Budget"
--
-- import/read_cells.sql and import/read_lines.sql have more options.

\set ON_ERROR_STOP on
\if :{?columns} \else \set columns 1,2 \\ \endif
\if :{?code_separator} \else \set code_separator . \\ \endif
\if :{?padding} \else \set padding '' \\ \endif
\ir import/read_cells.sql

SELECT pg_temp.refuse(min(number), 'does not have a code and a name',
    'Choose the two columns, as in -v columns=Code,Title, and the separator, as in -v separator='';''.')
FROM lines WHERE cardinality(cells) <> 2 OR cells[1] = '' OR cells[2] IS NULL \gset
UPDATE lines SET name = cells[2];

SELECT format('(?<=.)(%s(%s)+)+$', regexp_replace(:'code_separator', '\W', '\\\&', 'g'),
              :'padding') AS unused \gset
CREATE TEMP TABLE links ON COMMIT DROP AS
SELECT number, cells[1] AS step, tree_parent_by_code(
           number,
           CASE :'padding' WHEN '' THEN cells[1] ELSE regexp_replace(cells[1], :'unused', '') END,
           :'code_separator') OVER () AS parent
FROM lines;

\set label code
\set flat_hint 'Say how the codes are built, as in -v padding=0 or -v code_separator=''''.'
\ir import/follow_parents.sql
\ir import/make_rows.sql
