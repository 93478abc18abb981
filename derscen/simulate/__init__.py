"""Run controllers against recorded or live data, settle their schedules, and score them."""
