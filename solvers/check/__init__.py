"""The independent checker. It reads a request as it was written and a witness, trusts no solver, and solves nothing.

In the order of reading: `balls` (arithmetic), `graph`, `spectra`, `atoms`, `trace`, `library`, the two forms in
`formulas` and `problems`, the bound in `rooms` and `lagrangian`, and `findings` and `claims`, which say what
follows from it.
"""
