"""A long run's schedule, signals and progress."""
