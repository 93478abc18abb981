"""The results folder: what it holds, how it is written safely, and whether it is up to date."""
