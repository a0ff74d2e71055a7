"""Partnerships that are formed and described by regressions, within a cohort and outside it."""
