"""Optimal control: parameters as functions of time that minimise a cost."""
