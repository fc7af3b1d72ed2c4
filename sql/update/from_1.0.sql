
-- What 1.0 lacks, besides functions, views and comments.
CREATE DOMAIN tree_totals_slot AS bigint;
