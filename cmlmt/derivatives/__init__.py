"""Derivatives of any function of a vector. Private, and imports nothing else from cmlmt."""
