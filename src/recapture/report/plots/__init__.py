"""The plots that `recapture.plot` lists."""
