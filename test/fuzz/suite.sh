# shellcheck shell=bash
# A few seconds of each fuzz target, so that they keep building and running.

short_fuzz() {
	test/fuzz/run 5 "$@" | sed -u '/: fuzzing for/d; /no finding$/s/^/ok - /'
}

suite_fuzz() {
	program fuzz short_fuzz ${1:+"$1"}
}
