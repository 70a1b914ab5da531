"""Many participants: planning, worker processes, locks, reruns, processors and memory."""
