"""The stress tests that are run share NT_STRESS_SECONDS."""

import os

import pytest


@pytest.fixture
def seconds(request):
    total = int(os.environ.get("NT_STRESS_SECONDS", 90))
    return str(max(1, round(total / len(request.session.items))))
