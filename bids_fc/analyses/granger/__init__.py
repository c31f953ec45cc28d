"""Effective connectivity (Rangaprakash 2017)."""
