"""Any model laid over data: its times, states and cells, ready for the engine."""
