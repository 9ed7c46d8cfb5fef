"""Figures of sweeps and of single runs."""
