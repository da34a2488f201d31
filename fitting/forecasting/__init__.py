"""Forecasts, their baselines and their backtests."""
