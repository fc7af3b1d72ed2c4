# shellcheck shell=bash
# Managed tables of millions of rows.  It takes minutes, so `make test` leaves it out.

suite_scale() {
	python_programs scale "$1"
}
