import matplotlib
import numpy as np
import pytest
from scipy.special import ndtri

from cmlmt import PV, Control, cmlmt, cmlmt_boot, cmlmt_profile
from cmlmt.report.plots import bounded_density
from tests.support.textbook import normal

matplotlib.use("Agg")
Y = np.random.default_rng(0).normal(0.05, size=100)


@pytest.fixture
def out():
    yield cmlmt(
        normal, PV(mean=1, sd=2), Y, Control(bounds=(0, None), C=[0, -1], D=-1.5, title=r"$\nonsense$")
    )
    matplotlib.pyplot.close("all")


def drawn(figure):
    figure.canvas.draw()
    return [panel for panel in figure.axes if panel.get_visible()]


def test_profiles_and_traces(out):
    profiled = cmlmt_profile(out)
    first, traces, _ = drawn(profiled.plot_profile())
    np.testing.assert_array_equal(first.lines[0].get_ydata(), profiled.profile["mean"].t)
    np.testing.assert_array_equal(traces.lines[0].get_ydata(), profiled.profile["mean"].traces[:, 1])
    assert len(drawn(profiled.plot_profile("sd"))) == 1
    with pytest.raises(ValueError, match="call cmlmt_profile first"):
        out.plot_profile()


def test_densities_stop_at_the_bound(out):
    mean, _ = drawn(cmlmt_boot(out, num_samples=200).plot_draws())
    assert mean.lines[0].get_xdata().min() == 0
    assert "% at 0" in mean.texts[0].get_text()


def test_a_reflected_density_keeps_its_height_at_the_bound():
    grid, density = bounded_density(np.maximum(ndtri(np.linspace(0, 1, 2002)[1:-1]), 0), 0, np.inf)
    assert (density[0], np.trapezoid(density, grid)) == pytest.approx((0.3989, 0.5), rel=0.05)


def test_history(out):
    values, _, violation = drawn(out.plot_history())
    assert values.lines[0].get_ydata()[[0, -1]] == pytest.approx(
        [normal({"mean": 1, "sd": 2}, Y).sum(), out.fct]
    )
    assert violation.lines[0].get_ydata()[0] == 0.5
