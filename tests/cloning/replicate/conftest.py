import pytest


@pytest.fixture
def interpreted():
    """Run graphs in Python: slow per call, but nothing to compile."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield
