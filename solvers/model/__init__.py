"""The `model` form: from formulas to a certified answer."""
