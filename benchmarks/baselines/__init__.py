"""What the benchmarks run in a process of its own. Each module prints one JSON object as its last line."""
