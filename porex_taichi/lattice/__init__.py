"""The lattice Boltzmann solvers for the flow and the solutes, and a run of both."""
