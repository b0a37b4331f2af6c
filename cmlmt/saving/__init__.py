"""Results as files: the versioned JSON format, and draws for GAUSS. Private."""
