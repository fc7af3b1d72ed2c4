"""A short run of the stress test: a number of transactions, however long they take."""

from stress import expect_sound

expect_sound("-t", "80")
