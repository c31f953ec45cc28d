"""Columns as a reader would name them."""

_HEADINGS = {
    "participant_id": "Participant",
    "ci_low": "95% CI from",
    "ci_high": "95% CI to",
    "p_fdr": "p (FDR)",
    "p_fwe": "p (family-wise)",
    "r_within": "r within groups",
    "near": "Near (approximate)",
    "mean_fd": "Mean FD (mm)",
    "median_abs_qcfc": "Median |QC-FC|",
    "chance_median": "By chance",
    "summary_a": "First side",
    "summary_b": "Second side",
    "foci_path": "A path of the foci",
}


def heading(column: str) -> str:
    """
    >>> [heading(name) for name in ("balanced_accuracy", "sec_p_fdr", "network_a", "x")]
    ['Balanced accuracy', 'SEC p (FDR)', 'Network A', 'x']
    """
    if column in _HEADINGS or len(column) == 1:
        return _HEADINGS.get(column, column)
    names = {"sec": "SEC", "vdec": "vDEC", "a": "A", "b": "B", "fdr": "(FDR)", "pls": "PLS"}
    names |= {"icc": "ICC", "qcfc": "QC-FC"}
    text = " ".join(names.get(word, word) for word in column.split("_"))
    return text if text.startswith("vDEC") else text[:1].upper() + text[1:]
