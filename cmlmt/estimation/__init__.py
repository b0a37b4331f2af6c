"""The public fit: search, verdict and covariance, gathered into `Results`. Private."""
