"""Judging methods: out of sample on simulated paths, and on recorded history."""
