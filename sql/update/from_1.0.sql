
-- What 1.0 lacks, besides functions, views, comments and the parts that are new in 2.0.
CREATE DOMAIN tree_totals_slot AS bigint;
