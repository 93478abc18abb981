"""One module for each kind of asset: its config, physics, units and passive behaviour."""

# The kinds are config classes, and a portfolio's config lists the kinds, so that package loads first.
import derscen.config  # noqa: F401
