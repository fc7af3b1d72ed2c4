-- Reads a CSV file, and leaves in lines.cells those of the columns that the user chose.
-- COPY cannot part the cells, since it must be told how many there are in every line.
--
--     -v separator=';'         or "tab"; by default a comma.  ' ' parts the first word only.
--     -v columns='Code,Name'   by their headings, above which all is skipped; or "3,1"

\if :{?separator} \else \set separator , \\ \endif
\if :{?columns} \else \set columns '' \\ \endif
\ir read_lines.sql
SELECT CASE :'separator' WHEN 'tab' THEN E'\t' ELSE :'separator' END AS mark \gset

-- A line that leaves a quoted cell open takes the lines up to its end along.
SELECT format(' *"((?:[^"]|"")*)" *[%1$s]|((?! *")[^%1$s]*)[%1$s]', :'mark') AS cell \gset
CREATE FUNCTION pg_temp.read_cells(cell text, mark text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    l     record;
    first bigint;
    whole text;
BEGIN
    FOR l IN SELECT number, line FROM lines ORDER BY number LOOP
        first := coalesce(first, l.number);
        whole := concat_ws(E'\n', whole, l.line);
        CONTINUE WHEN whole ~ format('^(?:%s)* *"([^"]|"")*$', cell);
        EXIT WHEN whole || mark !~ format('^(?:%s)*$', cell);
        UPDATE lines SET cells = ARRAY(
            SELECT btrim(coalesce(replace(m[1], '""', '"'), m[2]), E' \t\n')
            FROM regexp_matches(whole || mark, cell, 'g') m)
        WHERE number = first;
        first := NULL;
        whole := NULL;
    END LOOP;
    PERFORM pg_temp.refuse(first, 'has a quote that is not closed at the end of its cell',
                           'Close it, or give the file''s separator, as in -v separator='';''.');
END $$;
SELECT :'mark' = ' ' AS is_list \gset
\if :is_list
    UPDATE lines SET cells = regexp_match(line, '(\S+)\s*(.*\S|)');
\else
    SELECT pg_temp.read_cells(:'cell', :'mark') \gset
\endif
DROP FUNCTION pg_temp.read_cells;
DELETE FROM lines WHERE cells IS NULL OR '' = ALL (cells);

SELECT :'columns' ~ '[^0-9, ]' AS has_headings \gset
\if :has_headings
    -- The header is the first line that has all the headings.
    CREATE TEMP TABLE header ON COMMIT DROP AS
    SELECT number, cardinality(cells) AS width, places
    FROM (SELECT * FROM lines ORDER BY number LIMIT 100) l, LATERAL (
        SELECT array_agg(array_position(lower(cells::text)::text[], lower(btrim(heading))))
        FROM string_to_table(:'columns', ',') heading) p (places)
    WHERE array_position(places, NULL) IS NULL ORDER BY number LIMIT 1;

    SELECT pg_temp.refuse(min(number), 'is no header with these columns, nor is a later one',
                          'Check the headings, and give the file''s separator, as in -v separator='';''.')
    FROM lines WHERE NOT EXISTS (TABLE header) \gset
    DELETE FROM lines USING header WHERE lines.number <= header.number;
    SELECT pg_temp.refuse(min(l.number), 'has more cells than the header',
                          'Put a cell that holds the separator in quotes.')
    FROM lines l, header WHERE '' <> ANY (cells[width + 1:]) \gset
    SELECT coalesce((SELECT places FROM header), '{}') AS places, 0 AS skip \gset
\else
    -- A heading that is marked with "#" leaves no doubt about the next line.
    SELECT CASE WHEN bool_or(cells[1] LIKE '#%' AND cells[2] <> '') THEN '0' ELSE :'skip' END AS skip
    FROM lines \gset
    DELETE FROM lines WHERE cells[1] LIKE '#%';
    SELECT string_to_array(:'columns', ',')::integer[] AS places \gset
\endif

-- A cell that a line lacks is NULL.
UPDATE lines SET cells = ARRAY(SELECT cells[n] FROM unnest(:'places'::integer[]) n)
WHERE :'columns' <> '';
