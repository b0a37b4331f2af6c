"""Rendering and export of results. Private."""
