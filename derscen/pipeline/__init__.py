"""What every command is given: the config's series, workers, and a place for progress."""
