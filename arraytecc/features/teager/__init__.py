"""TECC, CTECC and SECC. `pipeline` is the papers' block diagram, and `cepstra` its functions."""
