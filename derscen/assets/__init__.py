"""The kinds of asset, each with its config keys and its physics, and the portfolio that holds them."""
