"""The parts of pcdd-sweep: reading options, making one run, reading its output, and writing the results."""
