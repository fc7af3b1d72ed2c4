"""The SQL in the manual gives the results that it shows."""

import pytest
from examples import check_page


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md", "docs/derived.md"])
def test_a_page_prints_what_it_shows(page):
    check_page(page)
