"""Speed, memory and accuracy, measured on this machine. Run `python -m benchmarks`."""
