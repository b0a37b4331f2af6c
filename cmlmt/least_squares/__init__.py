"""Linear and nonlinear least squares, as estimators on the common engine."""
