"""Running one study, and judging its one finding."""

import logging
import re
import tempfile
import time
import traceback
import warnings

import numpy as np

from benchmarks.validity.random_studies import product
from benchmarks.validity.random_studies.people import draw_people
from benchmarks.validity.random_studies.plan import draw_plan
from benchmarks.validity.random_studies.protocol import draw_protocol, draw_study_file
from benchmarks.validity.random_studies.scans import Scanner
from bids_fc.errors import BidsFcError
from bids_fc.results.findings import Finding
from bids_fc.sample.facts import CENSORED, IN_SUCCESSION, LENGTH, MOTION, RUNS, SESSIONS, TR, TRIALS
from bids_fc.sample.segments import count_volumes
from bids_fc.settings import ALPHA
from bids_fc.study import Study

FREEDOM, TIME = "degrees of freedom", "time in the scan"
# The facts that go with the effect when a factor does, as a sentence would name them.
FACTS = {
    "length": (LENGTH, FREEDOM, TIME, TRIALS),
    "censoring": (LENGTH, FREEDOM, CENSORED, IN_SUCCESSION, TRIALS),
    "runs": (LENGTH, FREEDOM, RUNS, TRIALS),
    "tr": (TR, FREEDOM, TIME),
    "regressors": (FREEDOM,),
    "motion": (MOTION,),
    "mask": ("brain mask",),
    "spikes": (MOTION,),
    "spread": (MOTION,),
    "region": ("brain mask",),
    "site": ("site", "scanner"),
    "diagnosis": ("diagnosis",),
    "dropout": ("missed visits",),
    "attrition": ("missed visits",),
    "order": (TIME,),
    "activation": ("activation",),
    "film": ("stimulus",),
    "noise": (),
}
# The variance of a planted signal, times the root of the number of people: about half are found.
PLANTED = {
    "glm": 6.5,
    "predict": 7,
    "foci": 16,
    "rce": 9,
    "isn": 3.5,
    "decoding": 1.5,
    "qda": 2,
    "ica": 4,
}
BLANK = {
    "p": np.nan,
    "significant": False,
    "false_finding": False,
    "caveat": "",
    "withheld": False,
    "may_withhold": False,
    "kept": np.nan,
    "refused_runs": 0,
    "failure": "",
    "sentence": "",
}


def run_study(seed, with_effect=False, show=lambda *what: None):
    """A row for one study. `with_effect` plants a true effect, and makes the study balanced.

    `show` is given each part of the study as it is made, and the traceback of any failure.
    """
    start, plan = time.process_time(), draw_plan(seed, with_effect)
    rng = np.random.default_rng([seed, 1])
    people, protocol = draw_people(rng, plan), draw_protocol(rng, plan)
    causes = _true_causes(plan, people, protocol)
    planted = with_effect * PLANTED[plan.analysis] / np.sqrt(plan.people)
    scans = Scanner(rng, plan, people, protocol, planted).scans()
    with tempfile.TemporaryDirectory() as folder:
        tables = draw_study_file(rng, plan, protocol, product.atlas_in(folder))
        row = _describe(plan, tables, causes) | BLANK
        show(plan, protocol, tables, people.table)
        try:
            # A column of sites that the study file does not name may be called otherwise.
            is_named = "site" in tables["cohort"]["covariates"] or plan.scheme == "hold_out"
            is_named |= "centre" in plan.options
            table = people.table.rename(columns={} if is_named or seed % 2 else {"site": "scanner"})
            files = {"participants.tsv": table, "phenotype/visits.tsv": people.by_session()}
            results, refusals = _analyse(plan, Study(**tables), scans, files, folder)
            row["refused_runs"] = len(refusals)
            show(*refusals, *results.notes, *results.findings, results.tables.get("balance"))
            row |= _judge(plan, results, causes, people)
        except BidsFcError as error:
            row |= {"failure": "refused", "sentence": error.cause}
            show(traceback.format_exc())
        except Exception as error:
            row |= {"failure": "crashed", "sentence": " ".join(repr(error).split())}
            show(traceback.format_exc())
    return row | {"seconds": round(time.process_time() - start, 2)}


def _analyse(plan, study, scans, tables, folder):
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            if plan.has_voxels:
                return product.analyse_voxels(plan, study, scans, tables, folder)
            return product.analyse_regions(plan, study, scans, tables)
    finally:
        logging.disable(logging.NOTSET)


def _true_causes(plan, people, protocol):
    causes = {fact for factor in plan.tied for fact in FACTS[factor]}
    if {"motion", "spikes", "spread"} & set(plan.tied) and protocol.censors_motion:
        causes |= set(FACTS["censoring"])
    if "site" in plan.tied and people.levels.get("tr") is people.levels["site"]:
        causes |= set(FACTS["tr"])
    if "dropout" in plan.tied and not plan.is_paired:
        causes |= {*FACTS["runs"], SESSIONS}
    return sorted(causes)


def _describe(plan, tables, causes):
    denoise = tables["denoise"]
    return {
        "seed": plan.seed,
        "analysis": plan.analysis,
        "measure": plan.measure,
        "effect": " by ".join(filter(None, [plan.effect, "condition" * plan.is_paired])),
        "design": "+".join(filter(None, [plan.design, *plan.options])),
        "layout": plan.layout,
        "scheme": plan.scheme,
        "people": plan.people,
        "regions": 0 if plan.has_voxels else plan.regions,
        "families": plan.has_families,
        "strategy": denoise["strategy"],
        "filter": "+".join(name for name in ("high_pass", "low_pass") if name in denoise),
        "covariates": "+".join(tables["cohort"]["covariates"]),
        "balanced": plan.is_balanced,
        "varied": "+".join(name for name in plan.factors if name not in plan.tied),
        "tied": "+".join(plan.tied),
        "causes": "+".join(causes),
    }


def _judge(plan, results, causes, people):
    """The finding is the analysis's first. Even seeds take the second test of `qda` and `foci`."""
    tested = [entry for entry in results.sentences if isinstance(entry[0], Finding)]
    if not tested:
        return {"failure": "no test", "sentence": " ".join(results.findings)}
    is_second = plan.seed % 2 == 0
    finding, sample, sentence = tested[is_second and plan.analysis == "qda"]
    p = finding.p
    if is_second and plan.analysis == "foci":
        p = results.tables["regions"]["p_fwe"].min()
    reason = _clause(r"cannot be tested, because (.*)", sentence)
    caveat = _clause(r"; but (.*?), which the test does not allow for", sentence)
    is_significant = bool(p < ALPHA) and not reason
    is_named = any(re.search(rf"\b{cause}\b", caveat) for cause in causes)
    separating = people.separating(plan, sample.observations.participants)
    return {
        "p": np.nan if reason else p,
        "significant": is_significant,
        "false_finding": is_significant and not is_named,
        "caveat": caveat,
        # An empty template classifies nothing, which is no finding rather than a withheld one.
        "withheld": bool(reason) and "template is empty" not in reason,
        "may_withhold": bool(separating) or (plan.analysis == "isn" and "stretches" in reason),
        "kept": count_volumes(sample.observations.segments) / count_volumes(sample.uncut.segments),
        "sentence": sentence,
    }


def _clause(pattern, sentence):
    found = re.search(pattern, sentence)
    return found[1] if found else ""
