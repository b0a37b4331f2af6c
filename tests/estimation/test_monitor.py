"""The log, the callback and the run-time keys, the last on a real pseudo-terminal."""

import os
import sys

import numpy as np
import pytest

from cmlmt import Control, ConvergenceWarning, cmlmt
from tests.support.textbook import probit, spector


def fit(**settings):
    return cmlmt(probit, np.zeros(4), spector(), Control(**settings))


def test_the_callback_sees_each_iteration(capsys):
    seen = []
    out = fit(callback=seen.append)
    assert [state.iteration for state in seen] == list(range(1, out.num_iterations + 1))
    assert (seen[-1].par, seen[-1].fct) == (out.par, out.fct)
    assert capsys.readouterr().out == ""


def test_the_log_prints_every_nth_iteration(capsys):
    out = fit(print_iters=2)
    header, *lines = capsys.readouterr().out.splitlines()
    assert "log-likelihood" in header
    assert [int(line.split()[0]) for line in lines] == list(range(2, out.num_iterations + 1, 2))


@pytest.fixture
def typing(monkeypatch):
    """Gives a function that fits while the keys are typed, and checks the terminal afterwards."""
    termios = pytest.importorskip("termios")
    import select

    master, slave = os.openpty()
    with os.fdopen(slave) as terminal:
        monkeypatch.setattr(sys, "stdin", terminal)
        before = termios.tcgetattr(slave)

        def run(keys, watch=lambda state: None, **settings):
            def callback(state):
                if state.iteration == 1:
                    os.write(master, keys.encode())
                    select.select([slave], [], [], 0.2)
                watch(state)

            return fit(**{"print_iters": 1, "callback": callback, **settings})

        yield run
        assert termios.tcgetattr(slave) == before
    os.close(master)


def test_c_stops_the_fit(typing):
    with pytest.warns(ConvergenceWarning):
        out = typing("C")
    assert (out.retcode, out.num_iterations) == (1, 1)


@pytest.mark.parametrize("settings", [{"disable_key": True}, {"print_iters": 0}])
def test_keys_can_be_off(typing, settings):
    assert typing("c\n", **settings).converged


def test_keys_change_the_methods(typing, capsys):
    seen = []
    assert typing("hadfp\nShalx\x7ff\ng", seen.append, derivatives="numerical").converged
    assert (seen[1].algorithm, seen[1].line_search) == ("dfp", "half")
    printed = capsys.readouterr().out
    assert "stop the fit" in printed
    assert "grad_method = forward" in printed


def test_keys_change_the_numbers(typing, capsys):
    plain = fit().num_iterations
    assert typing("t0.2\no0\n").num_iterations > plain
    assert capsys.readouterr().out.count("newton") == 1
    assert typing("v0.5\n").num_iterations < plain


def test_a_bad_answer_changes_nothing(typing, capsys):
    assert typing("v-1\nasimplex\n").converged
    assert capsys.readouterr().out.count("Nothing was changed") == 2


def test_the_terminal_is_restored_after_an_exception(typing):
    def interrupt(state):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        typing("", interrupt)
