"""The run-time keys, which change a fit's settings between iterations."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from .._fields import CHOICES
from ..control import Control
from ..problem.flat import FlatProblem
from ..running.terminal import Terminal
from ..sqp.problem import Options

_HELP = """\
  A  change the algorithm       O  set print_iters
  C  stop the fit               S  set the line search
  G  next difference method     T  set the trust radius
  H  show this table            V  set dir_tol"""
_FIELDS = {"a": "algorithm", "o": "print_iters", "s": "line_search", "t": "trust_radius", "v": "dir_tol"}
_NEXT_METHOD = {"central": "forward", "forward": "backward", "backward": "central", "complex": "central"}


class Keys:
    def __init__(
        self, terminal: Terminal | None, options: Options, problem: FlatProblem, print_iters: int
    ) -> None:
        self.terminal, self.options, self.problem, self.print_iters = terminal, options, problem, print_iters

    def poll(self) -> bool:
        """Act on the keys pressed since the last call. Returns True if the fit is to stop."""
        while self.terminal is not None and (key := self.terminal.key().lower()):
            if key == "c":
                return True
            if key == "h":
                print(_HELP, flush=True)
            elif key == "g":
                self._next_method()
            elif key in _FIELDS:
                self._ask(self.terminal, _FIELDS[key])
        return False

    def _next_method(self) -> None:
        for function in self.problem.functions:
            formula = function.differences.first
            function.differences.first = replace(formula, method=_NEXT_METHOD[formula.method])
        methods = [function.differences.first.method for function in self.problem.functions]
        print(f"grad_method = {methods[0]}" if methods else "It cannot be changed in this fit.", flush=True)

    def _ask(self, terminal: Terminal, name: str) -> None:
        choices = f" ({', '.join(CHOICES[name])})" if name in CHOICES else ""
        print(f"{name}{choices}? ", end="", flush=True)
        text = terminal.line().strip().lower()
        value: Any = None if text == "none" else text
        with suppress(ValueError):
            value = float(text)
        try:
            Control(**{name: value})
            if value == "bhhh" and not self.problem.likelihood.has_scores:
                raise ValueError("bhhh needs one log-likelihood value for each observation.")
        except (TypeError, ValueError) as error:
            print(f"{error} Nothing was changed.", flush=True)
            return
        setattr(self if name == "print_iters" else self.options, name, value)
        print(f"{name} = {text}", flush=True)
