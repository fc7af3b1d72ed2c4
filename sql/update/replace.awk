# Prints the statements of the install script that can be run again on an older catalog:
# its routines and views, as CREATE OR REPLACE, what alters them, and its comments.  A
# statement begins in the first column, and ends with a semicolon at the end of a line.
/^(CREATE (FUNCTION|PROCEDURE|AGGREGATE|VIEW)|ALTER FUNCTION|COMMENT ON) / {
	if (sub(/^CREATE /, "CREATE OR REPLACE "))
		print ""
	wanted = 1
}
wanted { print }
/;$/ { wanted = 0 }
