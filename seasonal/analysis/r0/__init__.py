"""Reproduction numbers, and the linearised system that they rest on."""
