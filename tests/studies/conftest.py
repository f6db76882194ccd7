import pytest

from femchemo._studies.results import Study


@pytest.fixture
def no_charts(monkeypatch):
    """Saving a chart takes longer than the small studies here."""
    monkeypatch.setattr(Study, "plot", lambda study, out=None: None)
