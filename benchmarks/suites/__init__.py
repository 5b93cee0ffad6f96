"""What is raced: each suite maps a name to a function from a random generator, and a data folder, to a task."""

from benchmarks.suites import jobs, models, singles

SUITES = {"singles": singles.TASKS, "jobs": jobs.TASKS, "models": models.TASKS}
