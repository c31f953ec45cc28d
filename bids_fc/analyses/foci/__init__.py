"""Disease foci (Rangaprakash 2017)."""
