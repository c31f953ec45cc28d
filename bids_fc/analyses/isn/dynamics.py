"""How cohesion changes over time within the blocks of a condition (Najafi 2017)."""

from itertools import combinations

import numpy as np

from bids_fc.analyses.isn.aligned_series import AlignedSeries
from bids_fc.analyses.isn.tables import Columns, clearest_pair, cohesion_table
from bids_fc.analyses.isn.timeline import Timeline
from bids_fc.dataset.outputs.names import Name
from bids_fc.methods.arrays import Array
from bids_fc.methods.isn.network import intersubject_network
from bids_fc.methods.statistics import linear_trend
from bids_fc.results import Result

# A position within blocks counts if so many blocks reach it, and a trend needs so many positions.
MIN_BLOCKS, MIN_POSITIONS = 20, 3
LEVELS = (
    (Name.REGION_DYNAMICS, Name.REGION_TRENDS, "of regions with networks"),
    (Name.DYNAMICS, Name.TRENDS, "of networks"),
)


def analyse_dynamics(data: AlignedSeries) -> tuple[Result, list[str]]:
    """Return cohesion at each position in a block, its slope, and the differences of slopes.

    Also return the conditions that have enough blocks for that.
    """
    result = Result.on_atlas(data.timeline.sample, data.regions)
    tr = data.timeline.sample.observations.all_runs[0].tr
    courses: list[tuple[str, Columns]] = []
    volumes, weights, trends = {}, {}, {}
    for name in data.timeline.volumes:
        positions, volumes[name] = _by_position(data.timeline, name)
        if len(positions) < MIN_POSITIONS:
            result.notes.append(
                f"No dynamics for '{name}': a trend needs {MIN_POSITIONS} positions that "
                f"{MIN_BLOCKS} segments reach, and there are {len(positions)}."
            )
            continue
        course = [data.cohesion(intersubject_network(data.series[:, at])) for at in volumes[name]]
        for position, at, cohesion in zip(positions, volumes[name], course, strict=True):
            when = {"position": position, "time": position * tr, "volumes": len(at)}
            estimate = data.estimate([at], [1]).columns()
            courses.append((name, {"cohesion": cohesion, **estimate, **when}))
        # These weights turn a value at each position into the least-squares slope.
        centred = positions - positions.mean()
        weights[name] = centred / (centred @ centred)
        slope, t, p_paper = linear_trend(positions, np.array(course))
        tested = data.estimate(volumes[name], weights[name].tolist()).columns("p")
        trends[name] = {"slope": slope, **tested, "t": t, "p_paper": p_paper}
    if not trends:
        return result, []
    for a, b in combinations(weights, 2):
        tested = data.estimate(volumes[a] + volumes[b], [*weights[a], *-weights[b]]).columns("p")
        trends[f"{a}-{b}"] = {"slope": trends[a]["slope"] - trends[b]["slope"], **tested}
    for course_name, trend_name, level in LEVELS:
        text = f"Cohesion {level} at each position within a condition's segments"
        result.outputs.append(cohesion_table(course_name, text, data, courses))
        text = f"The linear trend of cohesion {level}, and its difference between conditions"
        result.outputs.append(slopes := cohesion_table(trend_name, text, data, trends.items()))
    for name in trends:
        claim = f"cohesion changes over the segments of {name}"
        if name not in weights:
            claim = f"the slope of cohesion differs between {name.replace('-', ' and ')}"
        # The findings rest on the last level, that of networks.
        result.findings.append(
            clearest_pair(claim, slopes, data, name, " per volume", subject="Trend")
        )
    return result, list(weights)


def _by_position(timeline: Timeline, condition: str) -> tuple[Array, list[Array]]:
    """Return the positions that enough of a condition's blocks reach, and the volumes at each."""
    viewers, volumes = timeline.present.sum(axis=0), timeline.volumes[condition]
    # A volume that most participants lost, as after a shock, does not count towards MIN_BLOCKS.
    volumes = volumes[viewers[volumes] >= max(2, viewers.max() / 2)]
    positions = np.flatnonzero(np.bincount(timeline.position[volumes]) >= MIN_BLOCKS)
    return positions, [volumes[timeline.position[volumes] == position] for position in positions]
