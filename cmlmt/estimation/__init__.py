"""From the user's functions and names to one flat problem, and back to `Results`. Private."""
