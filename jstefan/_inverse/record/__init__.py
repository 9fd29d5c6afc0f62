"""Estimates a record's noise and outliers from a smooth curve, before any physics is used."""
