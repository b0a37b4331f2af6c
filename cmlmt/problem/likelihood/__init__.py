"""The objective: a weighted total over rows, with its derivatives. Private."""
