"""What a worker can load before its first real job. Kept apart, so that loading it is quick."""

from importlib import import_module


def warm_up() -> None:
    for module in ("paper.trees.solve", "figures.costs", "figures.weather"):
        import_module(f"derscen.{module}")
