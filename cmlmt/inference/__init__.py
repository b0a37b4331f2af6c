"""Inference that holds under constraints: the fitted problem, solved again in other forms. Private."""
