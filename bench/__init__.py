"""dopt's benchmarks; `python -m bench` lists them."""
