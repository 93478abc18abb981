"""Run a command against a results folder."""
