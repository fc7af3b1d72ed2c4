# shellcheck shell=bash
# The packages, the upgrade path and the pins, from a clone of the last commit.

suite_packages() {
	need git:git unzip:unzip lintian:lintian
	python_programs packages "$1"
}
