"""A problem as f, G and h: its terms, proxes, reformulations and counting oracles."""
