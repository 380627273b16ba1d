"""What all compiled loops share: numba and its cache, threads, random numbers and array types."""
