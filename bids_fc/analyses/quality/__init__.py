"""Who is in the cohort, and how good their data are."""
