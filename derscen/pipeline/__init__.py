"""The stages. Each is a function from a config, data and earlier artifacts to new artifacts."""
