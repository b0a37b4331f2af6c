"""The user's model as the solver's flat problem. Private."""
