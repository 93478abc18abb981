"""What a worker can load before its first real job. Kept apart, so that loading it is quick."""


def warm_up() -> None:
    import derscen.figures.costs
    import derscen.figures.weather
    import derscen.paper.trees.solve  # noqa: F401
