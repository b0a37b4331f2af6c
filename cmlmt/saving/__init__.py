"""Results in a versioned JSON file."""
