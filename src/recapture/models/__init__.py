"""The capture–recapture models: each says how its parameters fill the engine's arrays."""
