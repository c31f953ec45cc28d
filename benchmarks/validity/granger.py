import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.measure import Row, dataset, peer, simulate
from bids_fc.dataset.images import stream_volumes
from bids_fc.methods import deconvolve, skew_direction, static_granger
from bids_fc.methods.granger.causality import DEFAULT_RIDGE
from bids_fc.methods.signal.cleaning import Cleaner
from bids_fc.simulate.scanner import haemodynamic

RIDGES = (0.01, 0.1, 1, 10, 100, 1000)


def ridge_areas(rng, regions, volumes, low_pass):
    """For each ridge: how well |SEC| finds known edges, and how much mere correlation leaks in."""
    graph = (rng.random((regions, regions)) < 2 / regions) & ~np.eye(regions, dtype=bool)
    weights = 0.25 * graph * rng.choice([-1, 1], graph.shape)
    neural = rng.normal(size=(volumes, regions))
    # Networks of ten regions share an input at zero lag, which is no edge and must be purged.
    neural += np.repeat(rng.normal(size=(volumes, -(-regions // 10))), 10, axis=1)[:, :regions]
    for t in range(1, volumes):
        neural[t] += 0.2 * neural[t - 1] + neural[t - 1] @ weights
    bold = np.column_stack([haemodynamic(each, 2, rng.uniform(5.5, 6.5)) for each in neural.T])
    bold += 0.2 * bold.std() * rng.normal(size=bold.shape)
    clean = Cleaner(np.ones((volumes, 1)), np.ones(volumes, bool), 2, 0.01, low_pass)
    latent, off = deconvolve(clean(bold), 2).latent, ~np.eye(regions, dtype=bool)
    network = np.arange(regions) // 10
    correlated = (network[:, None] == network) & off & ~graph & ~graph.T
    fits = [static_granger(latent, ridge=ridge) for ridge in RIDGES]
    areas = [roc_auc_score(graph[off], np.abs(sec[off])) for sec in fits]
    return areas, [sec[correlated].mean() / np.abs(sec[graph]).mean() for sec in fits]


def peak_error(rng, tr):
    errors = []
    for peak in (4, 5, 6, 7):
        events = (rng.random(int(900 / tr)) < tr / 30) * 1.0
        bold = haemodynamic(events, tr, peak + 1)
        bold += 0.1 * bold.std() * rng.normal(size=len(bold))
        errors.append(deconvolve(bold[:, None], tr).time_to_peak[0] - peak)
    return errors


def real_series(name, count):
    path = sorted(dataset(name).rglob("*preproc_bold.nii.gz"))[0]
    series = np.array(list(stream_volumes(path)))
    return series[:, series.std(axis=0) > 0][:, :count]


def rows():
    sizes = [(r, v, f) for r, v in ((30, 300), (125, 1000), (200, 176)) for f in (None, 0.1)]
    results = np.array([simulate(ridge_areas, 10, *size).mean(axis=0) for size in sizes])
    yield Row("Ridge", ", ".join(f"{ridge:g}" for ridge in RIDGES))
    for (regions, volumes, low_pass), (areas, _) in zip(sizes, results, strict=True):
        what = f"{regions} regions, {volumes} volumes{', band-passed' if low_pass else ''}"
        yield Row(f"Area under the ROC curve: {what}", ", ".join(f"{x:.2f}" for x in areas))
    areas, leaks = results.mean(axis=0)
    yield Row("Mean area", ", ".join(f"{x:.2f}" for x in areas))
    yield Row(
        "Mean SEC of correlated pairs with no edge, as a share of a true edge's",
        ", ".join(f"{x:.2f}" for x in leaks),
    )
    best = RIDGES[np.where(np.abs(leaks) < 0.25, areas, 0).argmax()]
    yield Row(
        "The best area with a leak under a quarter",
        f"ridge {best}",
        "the default",
        best == DEFAULT_RIDGE,
    )
    for tr in (1, 2):
        error = np.abs(np.median(simulate(peak_error, 50, tr), axis=0))
        result = ", ".join(f"{each:.2f}" for each in error) + " s"
        yield Row(
            f"Median error in planted times to peak of 4, 5, 6 and 7 s, at a TR of {tr} s",
            result,
            "within one TR",
            error.max() <= tr + 1e-9,
        )
    for name, tr in (("abide", 2), ("forrest", 2), ("sherlock", 1.5)):
        series = real_series(name, 100)
        ours = deconvolve(series, tr).latent
        matched, default = (
            np.median([np.corrcoef(a, b)[0, 1] for a, b in zip(ours.T, theirs.T, strict=True)])
            for best in (True, False)
            for theirs in [peer("rshrf_latent", series=series, tr=tr, best_lead=best)[0]]
        )
        result = (
            f"{matched:.3f} with our choice of lead in both; {default:.3f} with rsHRF's own choice"
        )
        yield Row(
            f"Median r with rsHRF's latent series, on 100 series of `{name}`",
            result,
            "above 0.9 when matched",
            matched > 0.9,
        )
    for path in sorted(dataset("netsim").glob("*.npz")):
        data = np.load(path)
        measures = {
            "SEC": static_granger,
            "deconvolved SEC": lambda x, tr=float(data["tr"]): static_granger(
                deconvolve(x, tr).latent
            ),
            "SEC by magnitude": lambda x: np.abs(static_granger(x)),
            "skew": skew_direction,
        }
        right = {name: [] for name in measures}
        for series, graph in zip(data["ts"].astype(float), data["net"], strict=True):
            for name, measure in measures.items():
                matrix = measure(series)
                right[name] += (matrix > matrix.T)[
                    (graph > 0) & ~np.eye(len(graph), dtype=bool)
                ].tolist()
        yield Row(
            f"Edges pointed the right way in {path.stem}",
            ", ".join(f"{n} {np.mean(v):.2f}" for n, v in right.items()),
        )
