from pathlib import Path

import pytest

from hpvsa.errors import InputError
from hpvsa.tables.draws import read_draws


@pytest.fixture
def save(tmp_path, monkeypatch):
    """Write a file in the working folder, so that messages give its bare name."""
    monkeypatch.chdir(tmp_path)

    def save(text, name="psa.csv", encoding="utf-8"):
        Path(name).write_bytes(text.encode(encoding))
        return name

    return save


@pytest.fixture
def refusal():
    """The message with which the draws are refused."""

    def refusal(*sources, **options):
        with pytest.raises(InputError) as caught:
            read_draws(*sources, **options)
        return str(caught.value)

    return refusal
