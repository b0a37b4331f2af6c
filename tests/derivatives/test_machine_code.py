"""Machine code is kept on disk, where it may be damaged or out of reach. A tape has a limit."""

import numpy as np
import pytest

from cmlmt import cmlmt, cmlmt_boot, cmlmt_profile_limits
from cmlmt.derivatives import recordings
from cmlmt.derivatives.choice import back_end_for
from cmlmt.derivatives.native import recursion
from cmlmt.math import linear_recursion
from tests.support.oracle import Replay, Tape, program_of


def run_as_a_new_process_would():
    recursion._function.cache_clear()
    assert linear_recursion(np.ones(60_000), 0.5)[-1] == pytest.approx(2)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:99] + bytes(len(b) - 99)]
)
def test_a_damaged_copy_is_made_again(damage, tmp_path, monkeypatch):
    monkeypatch.setenv("CMLMT_CACHE_DIR", str(tmp_path))
    run_as_a_new_process_would()
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(whole := file.read_bytes()))
    run_as_a_new_process_would()
    written = file.stat().st_mtime_ns
    run_as_a_new_process_would()
    assert (file.read_bytes(), file.stat().st_mtime_ns) == (whole, written)


@pytest.mark.parametrize("name", ["", "file/folder"])
def test_nowhere_to_keep_it(name, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CMLMT_CACHE_DIR", name)
    run_as_a_new_process_would()
    assert [path.name for path in tmp_path.rglob("*")] == ["file"]


Y = np.random.default_rng(0).normal(size=80)


def smoothed(p, y):
    level, terms = 0.0, []
    for value in y:
        terms.append(-((value - level - p[1]) ** 2) / 2)
        level = p[0] * (level + value)
    return terms


def test_past_its_limit_a_tape_gives_way_to_numpy(monkeypatch):
    program = program_of(lambda p: smoothed(p, Y), [0.1, 0.2])
    assert type(back_end_for(program)) is Tape
    monkeypatch.setattr("cmlmt.derivatives.native.tape.MOST_OPERATIONS", 100)
    assert type(back_end_for(program)) is Replay


def test_one_recording_serves_all_profiles_and_all_replicates(monkeypatch):
    out, made, record = cmlmt(smoothed, [0.1, 0.2], Y), [], recordings.record
    monkeypatch.setattr(recordings, "record", lambda *arguments: made.append(1) or record(*arguments))
    cmlmt_profile_limits(out)
    assert len(made) == 1
    cmlmt_boot(out, num_samples=20)
    assert len(made) == 2
