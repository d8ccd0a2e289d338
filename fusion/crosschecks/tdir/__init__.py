"""TDI ranging (TDIR): the delays that minimise the laser noise in the Michelson variables."""
