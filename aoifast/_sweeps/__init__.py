"""Sweeps: a study becomes a grid of rows, which tasks compute and a results folder keeps."""
