"""Formulas such as "y ~ x + C(group)". formulaic parses and encodes them; the factors are evaluated here."""
