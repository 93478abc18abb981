"""Many sites, each behind its own meter, backtested and run as one."""
