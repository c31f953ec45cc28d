"""How the signals were made, in words."""

import re

from bids_fc.errors import in_words, listing
from bids_fc.settings import Condition, Denoise

STRATEGIES = {
    "simple": "24 motion terms, white matter and CSF signals, and cosine drifts (Wang 2024)",
    "scrubbing": "24 motion terms, 8 white matter and CSF terms, and cosine drifts (Wang 2024)",
    "compcor": "24 motion terms, anatomical CompCor components (Behzadi 2007), and cosine drifts",
    "24P": "24 motion terms (Friston 1996)",
    "36P": "24 motion terms and 12 white matter, CSF and global terms (Satterthwaite 2013)",
}
MODELS = {"hrf": "canonical", "spline": "modelled with splines", "fir": "finite impulse response"}
ATLASES = {
    "Seitzman2018": "Seitzman 2020",
    "Dosenbach2010": "Dosenbach 2010",
    "Power2011": "Power 2011",
    "Najafi2017": "Najafi 2017",
    "Schaefer2018": "Schaefer 2018",
    "DiFuMo": "Dadi 2020",
    "HarvardOxford": "Desikan 2006",
}
CONFOUNDS = {
    "trans_?": "three translations",
    "rot_?": "three rotations",
    "trans_*": "three translations with their derivatives and squares",
    "rot_*": "three rotations with their derivatives and squares",
    "trans_": "translation along ",
    "rot_": "rotation about ",
    "csf": "the CSF signal",
    "white_matter": "the white matter signal",
    "global_signal": "the global signal",
    "cosine": "cosine drifts",
    "a_comp_cor": "anatomical CompCor component",
    "t_comp_cor": "temporal CompCor component",
    "aroma_motion": "ICA-AROMA motion component",
    "motion_outlier": "motion spike",
}


def _atlas(label: str) -> str:
    works = "; ".join(work for name, work in ATLASES.items() if name in label)
    is_whole = label in ATLASES and label[-1].isdigit()
    return (
        f"the atlas of {works.replace(' ', ' (')})"
        if is_whole
        else f"the {label} atlas" + f" ({works})" * bool(works)
    )


def _confound(pattern: str) -> str:
    """
    >>> [_confound(each) for each in ("rot_?_derivative1", "a_comp_cor_0*")]
    ['the derivatives of three rotations', 'anatomical CompCor component regressors']
    """
    for ending, words in (("_power2", "the squares of"), ("_derivative1", "the derivatives of")):
        if pattern.endswith(ending):
            return f"{words} {_confound(pattern.removesuffix(ending))}"
    for name, words in CONFOUNDS.items():
        pattern = pattern.replace(name, words)
    return (
        re.sub(r"_?\d*[*?[].*", " regressors", pattern)
        .replace("_", " ")
        .replace("drifts regressors", "drifts")
    )


def describe_denoising(
    denoise: Denoise, atlases: list[str], imported: bool, tool: str = "fMRIPrep"
) -> str:
    named = in_words(map(_atlas, atlases))
    if imported:
        return f"Region series of {named} were used as they were, with no further denoising."
    smoothing = (
        f", after smoothing at {denoise.smoothing_fwhm:g} mm FWHM" if denoise.smoothing_fwhm else ""
    )
    removed = [
        "the mean",
        STRATEGIES.get(denoise.strategy),
        denoise.global_signal and "the global signal",
        denoise.confounds and in_words(map(_confound, denoise.confounds)),
        denoise.polynomial and f"polynomial drifts to order {denoise.polynomial}",
        denoise.physio
        and "RETROICOR terms (Glover 2000), respiration variation (Birn 2008) and heart rate "
        "(Chang 2009)",
        *(
            f"the response to {each.signal or each.trial_type} ({MODELS[each.model]})"
            for each in denoise.regress
        ),
    ]
    is_scrubbing = denoise.strategy == "scrubbing"
    limit = denoise.fd_threshold or (0.5 if is_scrubbing else None)
    censored = [
        "where fMRIPrep flagged them as before the steady state",
        limit and f"with framewise displacement (Power 2012) above {limit:g} mm",
        is_scrubbing and "with standardised DVARS above 1.5 or in stretches of fewer than five",
        *(f"{_when(each.window)} {each.trial_type} events" for each in denoise.exclude),
    ]
    edges = {"high-pass": denoise.high_pass, "low-pass": denoise.low_pass}
    band = " and ".join(f"{kind} at {hz:g} Hz" for kind, hz in edges.items() if hz)
    work = "Goncalves 2025" if "nibabies" in tool.casefold() else "Esteban 2019"
    sentences = [
        f"Images preprocessed by {tool} ({work}) were averaged within the brain mask over "
        f"the regions of {named}{smoothing}; regions under "
        f"{denoise.min_coverage:.0%} coverage were dropped.",
        denoise.motion_filter
        and "Breathing, at {:g} to {:g} a minute, was filtered from the motion estimates before "
        "displacement and the motion terms were computed (Fair 2020).".format(
            *denoise.motion_filter
        ),
        any(censored)
        and f"Volumes were censored {', and '.join(map(str, filter(None, censored)))}.",
        band and f"Data and regressors were filtered alike (Butterworth, {band}).",
        f"One regression per run removed {'; '.join(map(str, filter(None, removed)))}.",
    ]
    return " ".join(map(str, filter(None, sentences)))


def _when(window: tuple[float, float] | None) -> str:
    return f"{window[0]:g} to {window[1]:g} s from the onset of" if window else "during"


def describe_condition(name: str, condition: Condition) -> str:
    parts = [
        condition.task and f"of the task {condition.task}",
        condition.session and f"of the session {condition.session}",
        condition.trial_type
        and f"{_when(condition.window)} {listing(condition.trial_type)} events",
        condition.trend and f"while {condition.signal} was {condition.trend}",
        condition.max_fraction
        and f"while {condition.signal} was at most {condition.max_fraction:.0%} of its maximum",
        condition.lag and f"delayed by {condition.lag:g} s",
    ]
    return (
        f"The condition {name} was made of the volumes {', '.join(map(str, filter(None, parts)))}."
    )
