import pytest


@pytest.fixture(params=["numpy", "kernel"])
def route(request, monkeypatch):
    """Send data of any size one way, and give the word that results then have for their derivatives."""
    for module in ("index", "volatility"):
        monkeypatch.setattr(
            f"cmlmt.models.{module}._WORTH_COMPILING", 0 if request.param == "kernel" else 1e99
        )
    return "analytic" if request.param == "kernel" else "automatic"
