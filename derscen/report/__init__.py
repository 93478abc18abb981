"""Present stored results as tables for the terminal, one HTML page and CSV files."""
