"""The paper's study: one horizon from several starts, with trees, validation and an episodic backtest."""
