"""Covariances from information matrices, scores and the active constraints. Private."""
