import numpy as np
import pytest

from bids_fc.methods.signal.responses import hrf_response

RUN, TIMES = "sub-01_task-a", 2.0 * np.arange(80)
AB = '[conditions.a]\ntrial_type = "a"\n[conditions.b]\ntrial_type = "b"\n'


def volumes_of(data, condition, who="sub-01"):
    return np.flatnonzero(
        data.table(f"{who}*volumes_timeseries.tsv")[f"condition_{condition}"]
    ).tolist()


def test_start_time_and_lag_move_the_windows_of_inherited_events(data):
    data.add(RUN)
    data.add("sub-02_task-a", StartTime=1)
    data.add("sub-03_task-a")
    data.events("task-a", (10, 4, "go"))
    data.events("sub-03_task-a", (20, 4, "go"))
    data.study(
        '[conditions.w]\ntrial_type = "go"\nwindow = [2, 6]\n'
        '[conditions.late]\ntrial_type = "go"\nlag = 4'
    )
    data.run("participant")
    assert [volumes_of(data, "w", f"sub-0{k}") for k in (1, 2, 3)] == [
        [6, 7, 8],
        [6, 7],
        [11, 12, 13],
    ]
    assert volumes_of(data, "late") == [7, 8]


def test_a_signals_maximum_is_the_tasks_whoever_is_processed(data):
    fine = np.arange(0, 160, 0.1)
    for name, height in ((RUN, 1), ("sub-02_task-a", 2)):
        data.add(name)
        data.recording(name, "stim", 10, x=height * (81 - np.abs(fine - 81)))
    data.study(
        '[conditions.up]\nsignal = "x"\ntrend = "rising"\nmax_fraction = 0.25\nlag = 4\n'
        '[conditions.down]\nsignal = "x"\ntrend = "falling"'
    )
    data.run("participant", "--participant-label", "01")
    assert volumes_of(data, "up") == list(range(2, 23))
    assert volumes_of(data, "down") == list(range(41, 80))


def test_a_contested_volume_goes_to_neither(data):
    data.add(RUN)
    data.events(RUN, (0, 80, "a"), (60, 80, "b"))
    data.study(AB + "[isn]")
    assert "a and b both claim 10 volumes" in data.run("participant").err
    np.testing.assert_allclose(
        data.matrix("*desc-a_relmat.tsv"), np.corrcoef(data.series()[:30].T), atol=1e-7
    )
    data.study(AB)
    data.run("participant")
    assert data.sidecar("*desc-a_relmat.json")["NumberOfVolumes"] == 40


@pytest.mark.parametrize(
    "model", ['model = "hrf"', 'model = "spline"\nlength = 30', 'model = "fir"\nlength = 30']
)
def test_a_planted_evoked_response_is_removed(data, rng, model):
    onsets = np.array([6.0, 44.0, 90.0, 124.0])
    response = hrf_response(TIMES + 1, onsets, np.ones(4))
    data.add(RUN, 10 * response / response.std() + rng.normal(size=(80, 6)), StartTime=1)
    data.events(RUN, *[(onset, 1, "go") for onset in onsets])
    data.study(f'[[denoise.regress]]\ntrial_type = "go"\n{model}')
    data.run("participant")
    assert data.series().std() < 1.1
    assert min(data.sidecar("*design_timeseries.json")["VarianceInflation"].values()) >= 1 - 1e-9


def test_events_censor_and_physiology_is_regressed(data, rng):
    fine = np.arange(-5, 170, 0.02)
    data.add(RUN, 5 * np.cos(2 * np.pi * 1.13 * TIMES)[:, None] + rng.normal(size=(80, 6)))
    data.events(RUN, (20, 0, "shock"))
    data.study('physio = true\n[[denoise.exclude]]\ntrial_type = "shock"\nwindow = [0, 4]')
    assert "no _physio.tsv.gz" in data.run("participant", code=65).err
    data.recording(
        RUN,
        "physio",
        50,
        -5,
        cardiac=np.cos(2 * np.pi * 1.13 * fine),
        respiratory=np.sin(1.7 * fine),
    )
    data.run("participant")
    assert np.flatnonzero(np.isnan(data.series()[:, 0])).tolist() == [10, 11, 12]
    assert np.nanstd(data.series()) < 1.1


def test_missing_files_and_unknown_names_say_who_and_what(data):
    for name in (RUN, "sub-02_task-a", "sub-01_task-rest"):
        data.add(name)
    data.study(AB)
    assert "no *_events.tsv for sub-01, sub-02" in data.run("participant", code=66).err
    data.events(RUN, (0, 40, "a"), (60, 40, "b"))
    errors = data.run("participant", code=65).err
    assert "sub-02_task-a" in errors
    assert "task-rest" not in errors
    data.study('[conditions.x]\ntrial_type = "c"')
    assert "Choose from: a, b" in data.run("participant", code=2).err
    data.study('[conditions.x]\ntask = "rets"')
    assert "Did you mean 'rest'" in data.run("participant", code=2).err
    data.study('[conditions.x]\nsignal = "x"\ntrend = "rising"')
    assert "_stim.tsv.gz" in data.run("participant", code=66).err
