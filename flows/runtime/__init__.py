"""The servers that a run needs, the links between their pages, and a task's log."""
