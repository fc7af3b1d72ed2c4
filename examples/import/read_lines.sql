-- Every import starts here.  It reads the standard input into the table "lines", with
-- these options:
--
--     -v encoding=WIN1252   for a file that is not UTF-8
--     -v skip=1             for that many lines of titles or headings, also 0
--     -v ids=on             for lines that start with an id: "12 - Food > Fruit"
--     -v flat=on            for a list that has only roots

\set QUIET on
\if :{?encoding} \else \set encoding UTF8 \\ \endif
\if :{?skip} \else \set skip '' \\ \endif
\if :{?ids} \else \set ids '' \\ \endif
\if :{?flat} \else \set flat off \\ \endif
\encoding :encoding

BEGIN;
SET LOCAL client_min_messages = warning;
CREATE EXTENSION IF NOT EXISTS nested_tree;

-- The layout's script gives each line a path, or deletes it.
CREATE TEMP TABLE lines (
    number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    line text, id bigint, cells text[], path text[], name text
) ON COMMIT DROP;

-- Does nothing if the number is NULL, as min(number) of no lines is.
CREATE OR REPLACE FUNCTION pg_temp.refuse(at bigint, problem text, hint text) RETURNS void
STRICT LANGUAGE plpgsql AS $$
BEGIN
    RAISE data_exception USING MESSAGE = format('line %s %s', at, problem), HINT = hint,
        DETAIL = coalesce((SELECT line FROM lines WHERE number = at), '');
END $$;

-- With a delimiter and a quote that no text has, COPY reads whole lines.  If it fails,
-- we go on only to add a hint.
\set ON_ERROR_STOP off \set ON_ERROR_ROLLBACK on
\copy lines (line) FROM pstdin (FORMAT csv, DELIMITER E'\x01', QUOTE E'\x02')
\set ON_ERROR_STOP on \set ON_ERROR_ROLLBACK off
SELECT pg_temp.refuse(CASE count(*) WHEN 0 THEN 1 END,
    'was not read: the input is empty, or has mixed line ends or another encoding',
    'Save it with one kind of line end, or name its encoding, as in -v encoding=WIN1252.')
FROM lines \gset
DELETE FROM lines WHERE number <= nullif(:'skip', '')::integer;

-- Editors add byte order marks, no-break spaces and loose accents.  A spreadsheet adds
-- empty cells, and quotes a line that has a comma or a quote.
UPDATE lines SET line = normalize(translate(line, E'\u00a0\u202f\ufeff\u200b', '  '));
\if :{?columns} \else
    UPDATE lines SET line = regexp_replace(line, '[\s,;]+$', '');
    UPDATE lines SET line = replace(substr(line, 2, length(line) - 2), '""', '"')
    WHERE line ~ '^"([^"]|"")*"$';
\endif
DELETE FROM lines WHERE line IS NULL OR line ~ '^\s*$';

\set numbered '^(\\s*)([0-9]{1,18})(?: +- +| *[,;\\t])'
\set remark '^[\\s,;"]*(#|$)'
SELECT pg_temp.refuse(min(number), 'does not start with an id and " - "',
                      'Give it one, or start it with "#" if it is a heading.')
FROM lines WHERE nullif(:'ids', '')::boolean AND line !~ :'numbered' AND line !~ :'remark' \gset
UPDATE lines SET id = (regexp_match(line, :'numbered'))[2]::bigint,
                 line = regexp_replace(line, :'numbered', '\1')
WHERE nullif(:'ids', '')::boolean;
