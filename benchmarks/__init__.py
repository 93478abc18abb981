"""Speed, scaling and horizon benchmarks. Run them with `make bench`, on Linux."""
