# Prints, from the parts of the install script, what updates the catalog of "release".
#
# A part that says "-- New in VERSION." is printed from there on, if the release is older.
# Of the others it prints the statements that can be run again: routines and views, as
# CREATE OR REPLACE, what alters them, and comments.  A statement begins in the first
# column, and ends with a semicolon at the end of a line.
FNR == 1 { is_new = 0 }
/^-- New in [0-9.]+$/ { is_new = $4 + 0 > release + 0 }
is_new { print; next }
/^(CREATE (FUNCTION|PROCEDURE|AGGREGATE|VIEW)|ALTER FUNCTION|COMMENT ON) / {
	if (sub(/^CREATE /, "CREATE OR REPLACE "))
		print ""
	wanted = 1
}
wanted { print }
/;$/ { wanted = 0 }
