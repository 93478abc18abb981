"""Forecasts of what is not yet known: wind, solar, demand and prices."""
