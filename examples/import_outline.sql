-- Imports names that are indented under their parents into the table categories.  They
-- may have bullets, or be drawn as tree_render draws them.
--
--     psql -f import_outline.sql < outline.txt
--
--     -v headings=on    if "# Food" and "## Fruit" are levels
--     -v headings=off   if they are comments
--
-- import/read_lines.sql has more options.

\set ON_ERROR_STOP on
\if :{?headings} \else \set headings '' \\ \endif
\unset columns
\ir import/read_lines.sql

SELECT pg_temp.refuse(min(number), 'starts with "#"',
    'If it is a level, add -v headings=on.  If it is a comment, add -v headings=off.')
FROM lines WHERE line ~ '^\s*#' AND :'headings' = '' \gset
DELETE FROM lines WHERE line ~ '^\s*#' AND NOT nullif(:'headings', '')::boolean;

-- A heading has 1 to 6 marks, and stands above any indent.
CREATE TEMP TABLE links ON COMMIT DROP AS
SELECT number, btrim(part[3]) AS step, regexp_replace(part[2], '\S', ' ', 'g') AS indent,
       tree_parent_by_level(number, coalesce(length(part[1]), 7 + length(part[2])))
           OVER (ORDER BY number) AS parent
FROM lines, regexp_match(line,
    '^(?:(#{1,6})\s+|([\s|\u2502]*(?:[\u251c\u2514]\u2500+|[|`+\\]--+) ?|\s*)(?:[-*+\u2022]\s+)?)(.*)') part;

SELECT pg_temp.refuse(min(l.number), 'is indented as no line above it is',
                      'Indent it with the same spaces or tabs as its siblings.')
FROM (SELECT *, lag(indent) OVER (PARTITION BY parent ORDER BY number) AS sibling FROM links) l
     LEFT JOIN links p ON p.number = l.parent
WHERE l.indent <> sibling OR NOT starts_with(l.indent, p.indent) \gset

\set flat_hint 'Indent the children, or use import_paths.sql, import_columns.sql or import_codes.sql.'
\ir import/follow_parents.sql
\ir import/make_rows.sql
