-- Gives each line its path, from the table links (number, parent, step).

CREATE INDEX ON links (parent);
ANALYZE links, lines;
WITH RECURSIVE down AS (
    SELECT number, ARRAY[step] AS path FROM links WHERE parent IS NULL
    UNION ALL
    SELECT l.number, path || step FROM down JOIN links l ON parent = down.number)
UPDATE lines SET path = down.path FROM down WHERE lines.number = down.number;
