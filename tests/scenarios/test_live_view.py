"""live.html follows a run, and the run does not depend on it."""

import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from gamry_stand_in import wait_for
from records import dummy_impedance

from instruments import Block, Program, Step, VirtualPotentiostat, multisine, read_record, sine_sweep
from scenarios.live.preview import Preview
from scenarios.live.view import LiveView, Subject
from scenarios.live.viewer import live_page
from virtualcell import builtin_cell

WAVE = multisine(2, 200, 0.5, tones=10)
REFRESH = 'http-equiv="refresh"'


def run_into_preview(steps):
    program = Program(200, steps)
    with VirtualPotentiostat(builtin_cell("dummy"), block_size=1000) as instrument:
        preview = Preview(program, instrument.timing)
        for block in instrument.stream(program):
            preview.add(block)
    return preview


def test_a_long_run_keeps_its_whole_course_in_bounded_memory():
    preview = run_into_preview([Step("rest", 1.0), Step("current", 1800.0, waveform=WAVE), Step("current", 0.1, 3.0)])
    spectrum, course = preview.spectrum(), preview.course()
    np.testing.assert_allclose(spectrum.value, dummy_impedance(spectrum.frequency), rtol=0.02)
    assert 100 <= course.time.size <= 205 and course.time[[0, -1]] == pytest.approx([3.5, 1799.5])
    assert np.nanmax(preview.outline.high[0]) == pytest.approx(3.0, abs=0.01) and preview.outline.high.shape[1] == 2000


def test_a_sweep_of_sines_builds_up_its_spectrum():
    spectrum = run_into_preview(sine_sweep([80, 30, 10, 3, 1, 0.3], 200, [0.5])).spectrum()
    assert spectrum.frequency.size == 6
    np.testing.assert_allclose(spectrum.value, dummy_impedance(spectrum.frequency), rtol=0.02)


def test_a_run_without_an_excitation_shows_its_signals_and_names_stay_text():
    page = live_page("<b>mine</b>", run_into_preview([Step("current", 5.0, 1.0)]), is_running=False).html()
    assert page.count("<img") == 1 and "&lt;b&gt;mine" in page


def test_the_page_refreshes_itself_until_the_run_is_cut_off(tmp_path):
    program, path = Program(200, [Step("current", 100.0, waveform=WAVE)]), tmp_path / "live.html"

    def page():
        try:
            return path.read_text("utf-8")
        except PermissionError:  # Windows, while it is being replaced
            return ""

    with VirtualPotentiostat(builtin_cell("dummy"), block_size=200) as instrument:
        with LiveView(Subject(path, "cell 7", program, instrument.timing)) as view:
            assert REFRESH in page()
            blocks = instrument.stream(program)
            for _ in range(20):
                view.show(next(blocks))
            assert wait_for(lambda: time.sleep(0.2) or page().count("<img") == 3, 120) and REFRESH in page()
        assert wait_for(lambda: "cut off" in page()) and REFRESH not in page()


def command_line(process):
    with suppress(psutil.Error, OSError):
        return process.cmdline()
    return []


@pytest.mark.parametrize("mishap", ["kill", "suspend"])
def test_a_viewer_that_dies_or_sticks_costs_no_sample_and_little_memory(tmp_path, mishap, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("scenarios.live.view._SECONDS_FOR_LAST_PAGE", 0.1)
    monkeypatch.syspath_prepend(tmp_path)  # which puts it on the viewer's command line
    program = Program(200, [Step("current", 1e4, 1.0)])
    with LiveView(Subject(tmp_path / "live.html", "cell", program, None)) as view:
        (viewer,) = (one for one in psutil.process_iter() if str(tmp_path) in command_line(one))
        getattr(viewer, mishap)()
        try:
            for start in range(0, 500_000, 100):
                view.show(Block(start, *np.ones((3, 100))))
            assert view._pipe.backlog <= 2000
        finally:
            if mishap == "suspend":
                viewer.kill()


def test_a_paced_or_real_run_has_a_live_view_and_a_plain_one_has_none(command, bench):
    bench(builtin_cell("dummy"))
    short = ("run", "multisine", "--set", "steps.0.periods=3", "--out")
    for folder, options in {"paced": ("--pace", 1000), "real": ("--instrument", "gamry", "--yes"), "plain": ()}.items():
        status, printed = command(*short, folder, *options)
        assert status == 0 and ("live.html" in printed) == Path(folder, "live.html").exists() == bool(options)
        if options:
            assert wait_for(lambda folder=folder: "has ended" in Path(folder, "live.html").read_text("utf-8"), 120)


def test_a_page_that_cannot_be_written_does_not_stop_the_run(command):
    Path("out/live.html").mkdir(parents=True)
    assert command("run", "multisine", "--set", "steps.0.periods=3", "--pace", 1000, "--out", "out")[0] == 0
    assert "incomplete" not in "".join(read_record("out/record.h5").warnings)
