"""The SQL in the manual gives the results that it shows.

Usage: manual.py [PAGE...]
"""

import sys

from examples import check_page

for page in sys.argv[1:] or ["README.md", "docs/guide.md", "docs/derived.md"]:
    check_page(page)
