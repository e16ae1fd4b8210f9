"""Problems that exist only as functions. Run one as `python -m examples.oracles.simulator [PICTURE]`."""
