"""The page on graphs and its examples print what they show."""

import pytest
from examples import check_page, load_example


def test_the_page():
    check_page("docs/graphs.md")


@pytest.mark.parametrize("name", ["bill_of_materials", "nested_groups"])
def test_an_example(name):
    load_example(name)
