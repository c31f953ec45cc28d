"""The runs that fMRIPrep and other tools made, and what goes with them."""
