"""The examples of graphs print what they show."""

import pytest
from examples import load_example


@pytest.mark.parametrize("name", ["bill_of_materials", "nested_groups"])
def test_an_example(name):
    load_example(name)
