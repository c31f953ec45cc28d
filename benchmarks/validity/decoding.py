import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import bdtrc

from benchmarks.measure import Row, false_positives, power, simulate
from bids_fc.methods.decoding import linear, template
from bids_fc.methods.decoding.assignment import RULES, UNASSIGNED, labellings
from bids_fc.methods.ica import cluster_test
from bids_fc.methods.resampling import permutation_p
from tests.studies import connectomes

TESTS = [f"{classifier}, {rule}" for classifier in ("template", "linear") for rule in RULES]


def study(rng, effect):
    scans = connectomes(rng, effect, people=10)[None]
    labels, results = labellings(99, 10, 3, rng.integers(2**31)), []
    for scores in (
        template.held_out_scores(scans, labels, 0.01),
        linear.held_out_scores(scans, labels),
    ):
        for rule in RULES.values():
            decisions = rule(scores[:, 0])
            correct = (decisions == labels).sum(axis=(1, 2))
            assigned = (decisions[0] != UNASSIGNED).sum()
            results.append(
                (
                    permutation_p(correct[0], correct[1:]),
                    bdtrc(correct[0] - 1, 30, 1 / 3),
                    correct[0],
                    assigned,
                )
            )
    return results


def ica_contrast(rng, effect):
    mask = np.ones((6, 6, 6), bool)
    maps = gaussian_filter(rng.normal(size=(2, 12, 6, 6, 6)), (0, 0, 1, 1, 1))
    maps[0, :, :3, :3, :3] += effect * maps.std()
    tests = cluster_test(list(maps.reshape(2, 12, -1)), [mask, mask], 99, rng.integers(2**31))
    return min(p.min(initial=1) for _, _, p in tests)


def rows():
    null, effect = simulate(study, 500, 0.0), simulate(study, 100, 0.6)
    for index, name in enumerate(TESTS):
        yield false_positives(name, *null[:, index, :2].T)
        accuracy = null[:, index, 2].sum() / null[:, index, 3].sum()
        yield Row(
            f"Null: {name}; accuracy on the scans assigned",
            f"{accuracy:.3f}",
            "0.333 ± 0.03",
            abs(accuracy - 1 / 3) < 0.03,
        )
    for index, name in enumerate(TESTS):
        yield power(f"{name}; three regions coupled at 0.6", *effect[:, index, :2].T)
    yield false_positives("ICA contrast, family-wise", simulate(ica_contrast, 500, 0))
    yield power("ICA contrast; 1 SD in 27 voxels", simulate(ica_contrast, 100, 1))
