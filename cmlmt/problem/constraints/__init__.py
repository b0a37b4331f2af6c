"""The constraints, from arrays, functions and text, as canonical rows. Private."""
