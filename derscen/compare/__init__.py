"""Backtests of a config's variants, side by side: `compare`, and `sweep` under continuous operation."""
