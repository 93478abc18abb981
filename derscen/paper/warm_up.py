"""What a worker can load before its first real job. Kept apart, so that loading it is quick."""

from importlib import import_module

from derscen.lp import load_compiled_code


def warm_up() -> None:
    import_module("derscen.paper.trees.solve")
    load_compiled_code()
