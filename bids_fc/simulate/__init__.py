"""The demo studies: fMRIPrep-shaped datasets with a planted truth."""

STUDIES = ("circles", "states", "threat", "trauma", "trial")
