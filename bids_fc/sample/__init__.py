"""The one way to people, volumes, covariates and measures, and to writing group results."""
