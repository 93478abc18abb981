"""A module for each command of the study, from a config, data and artifacts to artifacts."""
