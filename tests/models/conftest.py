import pytest


@pytest.fixture(params=["numpy", "kernel"])
def route(request, monkeypatch):
    """Send data of any size one way."""
    for module in ("index", "volatility"):
        monkeypatch.setattr(
            f"cmlmt.models.{module}._WORTH_COMPILING", 0 if request.param == "kernel" else 1e99
        )
    if request.param == "kernel":
        monkeypatch.setattr("cmlmt.derivatives.choice._POINTS", 1000)
    return request.param
