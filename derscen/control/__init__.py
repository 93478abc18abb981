"""The controllers. Each turns what is known in one period into a dispatch of the assets."""
