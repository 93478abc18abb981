"""The study's reference and policy models, placed on its horizon and starts."""
