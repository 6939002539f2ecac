"""Plain objects for a bed, a flow, solutes and a run. Their fields are the keys of a case file."""
