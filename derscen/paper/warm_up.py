"""What a worker can load before its first real job. Kept apart, so that loading it is quick."""

from importlib import import_module


def warm_up() -> None:
    import_module("derscen.paper.trees.solve")
    import_module("derscen.sddp.training").load_engine()
